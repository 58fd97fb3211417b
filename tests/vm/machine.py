"""A virtual machine with a real kernel and systemd, emulated cards, no network, and a root shell."""

import os
import shutil
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# Only a failure reaches it, even under software emulation on a busy host.
TIMEOUT_S = 600.0
SHELL_UNIT = """[Service]
ExecStart=/bin/sh -c 'stty -F /dev/ttyS1 raw -echo; exec >/dev/ttyS1 2>&1; echo @ready; cat /dev/ttyS1 | sh'
"""


def connect(path: Path) -> socket.socket:
    deadline = time.monotonic() + TIMEOUT_S
    while not path.exists():
        assert time.monotonic() < deadline, (path.parent / "qemu.log").read_text()
        time.sleep(0.1)
    connection = socket.socket(socket.AF_UNIX)
    connection.settimeout(TIMEOUT_S)
    connection.connect(str(path))
    return connection


class Machine:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.shell = connect(folder / "shell")
        self.monitor = connect(folder / "monitor")
        self.await_prompt()
        self.lines = self.shell.makefile("r", errors="replace")
        while "@ready" not in (line := self.lines.readline()):
            assert line, "QEMU has ended"

    def attempt(self, script: str) -> tuple[bool, str]:
        """Whether a shell script succeeds, and what it prints."""
        self.shell.sendall(
            f"(\nset -e\n{script}\n) </dev/null; printf '\\n@exit %s\\n' $?\n".encode()
        )
        printed = ""
        while not (line := self.lines.readline()).startswith("@exit"):
            assert line, "QEMU has ended"
            printed += line
        return line.split()[1] == "0", printed.strip()

    def run(self, script: str) -> str:
        succeeded, printed = self.attempt(script)
        assert succeeded, f"{script}\n{printed}"
        return printed

    def command(self, line: str) -> None:
        """Tells QEMU's monitor, as to plug a device in."""
        self.monitor.sendall(f"{line}\n".encode())
        self.await_prompt()

    def await_prompt(self) -> None:
        """The monitor stops once its echo is left unread."""
        printed = b""
        while not printed.endswith(b"(qemu) "):
            printed += (more := self.monitor.recv(4096))
            assert more, "QEMU has ended"
        assert b"Error" not in printed, printed.splitlines()[-2]


@contextmanager
def boot(prepared: Path, files: Path, folder: Path) -> Iterator[Machine]:
    """Starts the system that `prepare` has made, with the tree `files` added. Its console goes to `folder`."""
    unit = files / "etc/systemd/system/shell.service"
    unit.parent.mkdir(parents=True, exist_ok=True)
    unit.write_text(SHELL_UNIT)
    shutil.copy(prepared / "system.cpio", folder / "initrd")
    pack = (
        f"find . -mindepth 1 | cpio --create --format=newc --quiet >>'{folder}/initrd'"
    )
    subprocess.run(pack, shell=True, cwd=files, check=True)
    # The on-board card's driver is held back, so that the service starts before there is any card.
    kernel_options = "console=ttyS0 quiet systemd.wants=shell.service modprobe.blacklist=snd_hda_intel"
    qemu = prepared / "qemu/usr"
    options = f"""-accel tcg -smp 1 -m 1536 -nic none -display none -vga none -no-reboot
        -L {qemu}/share/qemu -L {qemu}/share/seabios -kernel {prepared}/vmlinuz -initrd {folder}/initrd
        -serial file:{folder}/console -serial unix:{folder}/shell,server=on
        -monitor unix:{folder}/monitor,server=on,wait=off
        -audiodev none,id=a -device intel-hda -device hda-duplex,audiodev=a -device qemu-xhci"""
    libraries = [qemu / "lib/x86_64-linux-gnu", qemu.parent / "lib/x86_64-linux-gnu"]
    environment = os.environ | {
        "LD_LIBRARY_PATH": ":".join(map(str, libraries)),
        "QEMU_MODULE_DIR": str(libraries[0] / "qemu"),
    }
    command = [
        str(qemu / "bin/qemu-system-x86_64"),
        *options.split(),
        "-append",
        kernel_options,
    ]
    with (
        open(folder / "qemu.log", "w") as log,
        subprocess.Popen(
            command, env=environment, stdin=subprocess.DEVNULL, stderr=log
        ) as process,
    ):
        try:
            yield Machine(folder)
        finally:
            process.kill()
