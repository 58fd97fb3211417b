"""Usage: run.py PREPARED PACKAGE [TEST...]. Installs the package in a virtual machine, and tries its service."""

import array
import base64
import cmath
import contextlib
import json
import math
import shutil
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable
from pathlib import Path

from machine import Machine, boot, connect

WAIT_LIMIT_S = 150.0
HUM_RATE = 8000
NOTCH = "[[stage]]\nkind = 'notch'\nfrequencies = [50]\nbandwidth = 6\n"
NO_OUTPUT = "[output]\nkind = 'none'\n"
# rtkit serves the user at the seat, and this machine has no seat.
POLICY = "polkit.addRule(function (action) { if (action.id.indexOf('RealtimeKit1') > 0) return 'yes'; });"


def eventually(what, probe):
    deadline = time.monotonic() + WAIT_LIMIT_S
    while not (found := probe()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.5)
    return found


def await_status(machine, what, holds):
    def probe():
        answered, text = machine.attempt("latticed status --json")
        return answered and holds(status := json.loads(text)) and status

    return eventually(what, probe)


def await_flow(machine, rate, channels):
    def is_running(status):
        return (status["state"], status["rate_hz"], len(status["channels"])) == (
            "running",
            rate,
            channels,
        )

    frames = await_status(machine, f"{channels} channels at {rate} Hz", is_running)[
        "frames"
    ]
    await_status(
        machine,
        "frames",
        lambda status: is_running(status) and status["frames"] > frames + rate,
    )


def use(machine, spec):
    machine.run(
        f"systemctl stop latticed\ncat >/etc/latticed/latticed.toml <<'END'\n{spec}\nEND\nsystemctl start latticed"
    )


def device(table, name, keys=""):
    return f"[{table}]\nkind = 'device'\ndevice = '{name}'\nwait = true\n{keys}\n"


def feed(machine, options, source="cat /dev/zero"):
    """Plays into the loopback card, whose capture side then has this one mode, as a fixed card would."""
    machine.attempt("systemctl stop latticed feeder")
    machine.run("modprobe snd-aloop enable=1,1 id=In,Out; udevadm settle")
    play = f"{source} | aplay -q -D hw:In,0 -t raw -B 1000000 {options}"
    machine.run(f"systemd-run --quiet --collect --unit feeder sh -c '{play}'")
    eventually(
        "aplay",
        lambda: machine.attempt("grep RUNNING /proc/asound/In/pcm0p/sub0/status")[0],
    )


def has_real_time_thread(machine, unit):
    stats = machine.run(
        f"cat /proc/$(systemctl show --value -p MainPID {unit})/task/*/stat || true"
    )
    return any(line.split()[40:41] in (["1"], ["2"]) for line in stats.splitlines())


def the_packaged_spec_waits_for_a_card_and_then_runs_on_dmix_and_dsnoop(machine):
    machine.run("systemctl enable --now latticed")
    assert machine.run("systemctl show --value -p StatusText latticed").startswith(
        "waiting"
    )
    machine.run("modprobe snd_hda_intel")
    await_flow(machine, 48_000, 2)
    # Only through dsnoop and dmix can the card be shared.
    machine.run("arecord -q -s 1024 -f dat /tmp/shared.wav; aplay -q /tmp/shared.wav")
    assert machine.run("systemctl show --value -p StatusText latticed").startswith(
        "running"
    )
    eventually("real-time priority", lambda: has_real_time_thread(machine, "latticed"))


def an_input_of_one_rate_format_or_width_runs_as_it_is(machine):
    for name, form, rate, channels in [
        ("plughw:In,1", "S16_LE", 44_100, 2),
        ("plughw:In,1", "S16_LE", 16_000, 1),
        ("plughw:In,1", "S32_LE", 48_000, 8),
        ("hw:In,1", "S24_3LE", 44_100, 2),
    ]:
        feed(machine, f"-f {form} -r {rate} -c {channels}")
        use(machine, device("input", name.replace("In,1", "CARD=In,DEV=1")) + NO_OUTPUT)
        await_flow(machine, rate, channels)
    use(machine, device("input", "plughw:CARD=In,DEV=1", "rate = 16000") + NO_OUTPUT)
    await_flow(machine, 16_000, 2)


def a_usb_card_of_another_rate_is_found_by_a_part_of_its_name_whenever_it_is_plugged_in(
    machine,
):
    feed(machine, "-f S16_LE -r 44100 -c 2")
    use(machine, device("input", "plughw:CARD=In,DEV=1") + device("output", "USB"))
    for _ in range(2):
        # The other cards' usbstream devices are among those present, and must not be taken.
        await_status(
            machine,
            "the wait",
            lambda status: "usbstream:" in (status["waiting_for"] or ""),
        )
        machine.command("device_add usb-audio,audiodev=a,id=card")
        await_flow(machine, 44_100, 2)
        machine.command("device_del card")


def hum_goes_and_a_tone_stays_from_card_to_card(machine):
    feed(machine, f"-f S16_LE -r {HUM_RATE} -c 1", "while cat /hum.raw; do :; done")
    devices = device("input", "hw:CARD=In,DEV=1", "period = 1024") + device(
        "output", "hw:CARD=Out,DEV=0", "period = 1024"
    )
    use(machine, devices + NOTCH)
    await_flow(machine, HUM_RATE, 1)

    def is_clean():
        record = f"arecord -q -D plughw:Out,1 -t raw -f S16_LE -r {HUM_RATE} -s {HUM_RATE // 2} | base64"
        samples = array.array("h", base64.b64decode(machine.run(record)))
        hum, tone = (
            abs(
                sum(
                    x * cmath.exp(-2j * math.pi * hz * n / HUM_RATE)
                    for n, x in enumerate(samples)
                )
            )
            * 4
            / HUM_RATE
            for hz in (50, 440)
        )
        return hum < 8000 / 300 and abs(tone / 8000 - 1) < 0.02

    eventually("the tone without its hum", is_clean)


def a_user_whose_limits_forbid_it_gets_real_time_priority_from_rtkit(machine):
    feed(machine, "-f S16_LE -r 8000 -c 1")
    machine.run(
        f"cat >/desk.toml <<'END'\n{device('input', 'hw:CARD=In,DEV=1')}{NO_OUTPUT}END\nchmod a+r /desk.toml"
    )
    machine.run("systemctl start polkit rtkit-daemon; rtkitctl --start || true")
    limits = "--uid nobody -p SupplementaryGroups=audio -p LimitRTPRIO=0 -p NoNewPrivileges=yes"
    machine.run(
        f"systemd-run --quiet --collect --unit desk {limits} latticed run -c /desk.toml"
    )
    try:
        eventually("real-time priority", lambda: has_real_time_thread(machine, "desk"))
    finally:
        machine.run("systemctl stop desk")


def a_board_that_is_plugged_in_later_is_listed_and_recorded(machine):
    recording = "[output]\nkind = 'file'\npath = 'board.csv'\n"
    use(
        machine,
        f"[input]\nkind = 'serial'\npath = '/dev/ttyUSB0'\nrate = 100\nwait = true\n{recording}",
    )
    machine.command(
        f"chardev-add socket,id=wire,path={machine.folder}/board,server=on,wait=off"
    )
    machine.command("device_add usb-serial,chardev=wire,id=board")
    wire, done = connect(machine.folder / "board"), threading.Event()

    def sketch():
        while not done.wait(0.01):
            wire.sendall(b"ecg:512\r\n")

    def discard_echo():
        """A port echoes until it is made raw, and all of QEMU stops while that is left unread."""
        with contextlib.suppress(OSError):
            while wire.recv(4096):
                pass

    for work in (sketch, discard_echo):
        threading.Thread(target=work, daemon=True).start()
    await_status(machine, "the board", lambda status: status["frames"] > 100)
    assert "/dev/serial/by-id/" in machine.run("latticed devices")
    done.set()
    machine.command("device_del board")
    await_status(machine, "the wait", lambda status: status["state"] == "waiting")
    assert machine.run("head -n 2 /var/lib/latticed/board.csv").split() == [
        "time_s,ecg",
        "0,512",
    ]


TESTS: list[Callable[[Machine], None]] = [
    the_packaged_spec_waits_for_a_card_and_then_runs_on_dmix_and_dsnoop,
    an_input_of_one_rate_format_or_width_runs_as_it_is,
    a_usb_card_of_another_rate_is_found_by_a_part_of_its_name_whenever_it_is_plugged_in,
    hum_goes_and_a_tone_stays_from_card_to_card,
    a_user_whose_limits_forbid_it_gets_real_time_priority_from_rtkit,
    a_board_that_is_plugged_in_later_is_listed_and_recorded,
]


def add_files(files: Path, package: Path) -> None:
    (files / "etc/polkit-1/rules.d").mkdir(parents=True)
    (files / "etc/polkit-1/rules.d/10-rtkit.rules").write_text(POLICY)
    shutil.copy(package, files / "latticed.deb")
    second = (
        sum(8000 * math.sin(math.tau * hz * n / HUM_RATE) for hz in (50, 440))
        for n in range(HUM_RATE)
    )
    (files / "hum.raw").write_bytes(array.array("h", map(round, second)).tobytes() * 20)


def main(prepared: str, package: str, *wanted: str) -> int:
    failures = 0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        add_files(folder / "files", Path(package))
        with boot(Path(prepared).resolve(), folder / "files", folder) as machine:
            machine.run(
                "systemctl is-system-running --wait || true; dpkg --install /latticed.deb"
            )
            for test in TESTS:
                if wanted and not any(part in test.__name__ for part in wanted):
                    continue
                try:
                    test(machine)
                    print(f"ok      {test.__name__}", flush=True)
                except AssertionError:
                    failures += 1
                    log = machine.attempt(
                        "{ journalctl --no-pager -n 30; latticed status; } | grep -v ' alsa:'"
                    )[1]
                    print(
                        f"FAILED  {test.__name__}\n{traceback.format_exc()}{log}",
                        flush=True,
                    )
    return min(failures, 1)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
