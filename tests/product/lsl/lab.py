"""A sender, latticed and a receiver, on a network of their own.

LSL listens on every address and multicasts, so `isolate` must come before anything that uses it.
"""

import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pylsl

PATIENCE_S = 60.0
LOOPBACK_ONLY = """
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
AddressesOverride = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
[log]
level = -2
"""


def isolate() -> None:
    """Starts this script again in a new network namespace, where only the loopback interface is up."""
    if "LSL_LAB_ISOLATED" not in os.environ:
        as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
        command = ["unshare", "--net", *as_root, sys.executable, "-B", *sys.argv]
        os.execvpe("unshare", command, {**os.environ, "LSL_LAB_ISOLATED": "1"})
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    up = subprocess.check_output(["ip", "-oneline", "link", "show", "up"], text=True)
    if [line.split(": ")[1] for line in up.splitlines()] != ["lo"]:
        sys.exit(f"not isolated: {socket.if_nameindex()}")


def configure(folder: Path) -> None:
    """Keeps LSL to the loopback address, here and in every child, and lets latticed find liblsl."""
    (folder / "lsl_api.cfg").write_text(LOOPBACK_ONLY)
    os.environ["LSLAPICFG"] = str(folder / "lsl_api.cfg")
    os.environ["XDG_RUNTIME_DIR"] = str(folder)
    os.environ.pop("LATTICED_LIBLSL", None)


def sender(
    labels: list[str],
    name: str = "Amp",
    rate: float = 1000,
    form: str = "float32",
    source_id: str = "amp-1",
) -> pylsl.StreamOutlet:
    info = pylsl.StreamInfo(name, "EEG", len(labels), rate, form, source_id)
    channels = info.desc().append_child("channels")
    for number, label in enumerate(labels):
        channel = channels.append_child("channel")
        channel.append_child_value("label", label)
        channel.append_child_value("unit", "microvolts")
        channel.append_child_value("type", "Trigger" if label == "Aux" else "EEG")
        channel.append_child("location").append_child_value("X", str(number))
    info.desc().append_child("acquisition").append_child_value(
        "manufacturer", "Ångström & <Sons>"
    )
    return pylsl.StreamOutlet(info)


def receiver(name: str, recover: bool = False) -> pylsl.StreamInlet:
    (found,) = pylsl.resolve_byprop("name", name, timeout=PATIENCE_S)
    inlet = pylsl.StreamInlet(found, recover=recover)
    inlet.open_stream(PATIENCE_S)
    return inlet


def receive(inlet: pylsl.StreamInlet, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Exactly `count` frames, and their timestamps."""
    frames: list[list[float]] = []
    stamps: list[float] = []
    deadline = time.monotonic() + PATIENCE_S
    while len(stamps) < count:
        assert time.monotonic() < deadline, f"only {len(stamps)} of {count} frames came"
        more_frames, more_stamps = inlet.pull_chunk(0.1, min(1024, count - len(stamps)))
        frames += more_frames
        stamps += more_stamps
    return np.array(frames), np.array(stamps)


class Latticed:
    """`latticed run` with this spec, for the length of a `with` block. It must then stop cleanly."""

    def __init__(self, binary: str, folder: Path, spec: str) -> None:
        (folder / "spec.toml").write_text(spec)
        self.process = subprocess.Popen([binary, "run", "-c", "spec.toml"], cwd=folder)

    def __enter__(self) -> subprocess.Popen[bytes]:
        return self.process

    def __exit__(self, failure: object, *_: object) -> None:
        self.process.terminate()
        try:
            code = self.process.wait(PATIENCE_S)
        finally:
            self.process.kill()
        assert failure or code == 0, f"latticed ended with {code}"
