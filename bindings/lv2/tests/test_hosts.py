"""The bundle in real hosts. `LATTICED` is the path of the command, and `LV2_PATH` the folder of the bundle."""

import os
import subprocess
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile

RATE = 48000
TIME = np.arange(4 * RATE) / RATE
MONO, STEREO = "urn:latticed:hum:mono", "urn:latticed:hum:stereo"

# scipy does not know the PEAK chunk that lv2apply writes.
pytestmark = pytest.mark.filterwarnings("ignore:Chunk")


def humming(channels):
    tones = [0.2 * np.sin(2 * np.pi * (1025 + 300 * channel) * TIME) for channel in range(channels)]
    hum = 0.1 * np.sin(2 * np.pi * 50 * TIME) + 0.03 * np.sin(2 * np.pi * 150 * TIME)
    return (np.array(tones) + hum).T.astype("f4")


def amplitude(x, hz):
    window = np.hanning(len(x))
    return 2 * abs(np.sum(window * x * np.exp(-2j * np.pi * hz * np.arange(len(x)) / RATE))) / window.sum()


def run(*arguments, **options):
    return subprocess.run(arguments, check=True, stdout=subprocess.PIPE, text=True, timeout=120, **options).stdout


def apply(folder, uri, x, *controls):
    wavfile.write(folder / "in.wav", RATE, x)
    run("lv2apply", "-i", folder / "in.wav", "-o", folder / "out.wav", *controls, uri)
    return wavfile.read(folder / "out.wav")[1].reshape(x.shape)


def test_lilv_finds_both_plugins_and_they_declare_no_latency():
    assert run("lv2ls").split() == [MONO, STEREO]
    for uri in [MONO, STEREO]:
        assert "Has latency: no" in " ".join(run("lv2info", uri).split())


@pytest.mark.parametrize(("uri", "channels"), [(MONO, 1), (STEREO, 2)])
def test_lv2apply_gives_the_samples_of_the_command(tmp_path, uri, channels):
    y = apply(tmp_path, uri, humming(channels))
    run(os.environ["LATTICED"], "filter", "--hum", tmp_path / "in.wav", tmp_path / "command.wav")
    np.testing.assert_array_equal(y, wavfile.read(tmp_path / "command.wav")[1].reshape(y.shape))
    assert amplitude(y[-RATE:, -1], 50) < 0.001


def test_the_controls_bypass_choose_the_mains_and_play_what_is_removed(tmp_path):
    x = humming(1)
    np.testing.assert_array_equal(apply(tmp_path, MONO, x, "-c", "enable", "0"), x)
    assert amplitude(apply(tmp_path, MONO, x, "-c", "mains", "60")[-RATE:, 0], 50) == pytest.approx(0.1, rel=0.01)
    removed = apply(tmp_path, MONO, x, "-c", "listen", "1")
    np.testing.assert_allclose(removed + apply(tmp_path, MONO, x), x, atol=1e-7)


def test_the_debian_package_installs_the_bundle(tmp_path):
    library = Path(os.environ["LV2_PATH"], "latticed.lv2/latticed.so")
    script = Path(__file__).parents[3] / "scripts/build-deb"
    run(script, os.environ["LATTICED"], tmp_path, library, env={**os.environ, "DPKG_DEB_COMPRESSOR_TYPE": "none"})
    run("dpkg-deb", "--extract", *tmp_path.glob("*.deb"), tmp_path)
    installed = {**os.environ, "LV2_PATH": str(tmp_path / "usr/lib/lv2")}
    wavfile.write(tmp_path / "in.wav", RATE, humming(1)[:100])
    run("lv2apply", "-i", tmp_path / "in.wav", "-o", tmp_path / "out.wav", MONO, env=installed)


# A server with no session manager, so the test sets up the ports and links.
PIPEWIRE_CONFIG = """
context.properties = { core.daemon = true, core.name = pipewire-0, support.dbus = false, default.clock.rate = 48000
    default.clock.quantum = 2048, default.clock.min-quantum = 2048 }
context.spa-libs = { audio.convert.* = audioconvert/libspa-audioconvert, support.* = support/libspa-support }
context.modules = [
    { name = libpipewire-module-protocol-native } { name = libpipewire-module-access }
    { name = libpipewire-module-spa-node-factory } { name = libpipewire-module-client-node }
    { name = libpipewire-module-adapter } { name = libpipewire-module-link-factory }
    { name = libpipewire-module-metadata }
    { name = libpipewire-module-filter-chain, args = {
        filter.graph = { nodes = [ { type = lv2, name = hum, plugin = "urn:latticed:hum:mono" } ] }
        audio.channels = 1, audio.position = [ MONO ]
        capture.props = { node.name = humming, media.class = Audio/Sink }
        playback.props = { node.name = clean, media.class = Audio/Source }
    } }
]
context.objects = [ { factory = spa-node-factory, args = {
    factory.name = support.node.driver, node.name = driver, priority.driver = 1 } } ]
"""
PORTS = "adapter.auto-port-config = { mode = dsp, position = preserve }"
FORMAT = "{ mediaType: audio, mediaSubtype: raw, format: F32P, rate: 48000, channels: 1, position: [ MONO ] }"


def eventually(attempt):
    """The limit is only reached by a failure."""
    for _ in range(1200):
        if attempt():
            return
        time.sleep(0.05)
    pytest.fail("gave up waiting")


def test_pipewires_filter_chain_removes_hum(tmp_path):
    (tmp_path / "server.conf").write_text(PIPEWIRE_CONFIG)
    wavfile.write(tmp_path / "in.wav", RATE, np.tile(humming(1), (30, 1)))
    private = {"PATH": os.environ["PATH"], "LV2_PATH": os.environ["LV2_PATH"], "XDG_RUNTIME_DIR": str(tmp_path)}
    started = []

    def start(*arguments, **options):
        started.append(subprocess.Popen(arguments, env=private, cwd=tmp_path, **options))
        return started[-1]

    def succeeds(*arguments):
        return subprocess.run(arguments, env=private, capture_output=True, timeout=60, check=False).returncode == 0

    def has_port(node, direction):
        succeeds("pw-cli", "set-param", node, "PortConfig", f"{{ direction: {direction}, mode: dsp, format: {FORMAT} }}")
        return succeeds("sh", "-c", f"pw-link -oi | grep {node}:")

    def pw_cat(name, *arguments, **options):
        return start("pw-cat", "--target", "0", "-P", f"{{ node.name = {name}, {PORTS} }}", *arguments, **options)

    try:
        start("pipewire", "-c", tmp_path / "server.conf")
        eventually(lambda: has_port("humming", "Input") and has_port("clean", "Output"))
        raw = ["--format", "f32", "--rate", str(RATE), "--channels", "1", "-"]
        recorder = pw_cat("recorder", "--record", *raw, stdout=subprocess.PIPE)
        pw_cat("player", "--playback", "in.wav")
        eventually(lambda: succeeds("pw-link", "player:output_MONO", "humming:playback_MONO"))
        eventually(lambda: succeeds("pw-link", "clean:capture_MONO", "recorder:input_MONO"))
        # A busy machine drops periods, so look for one clean stretch and not for all to be.
        watchdog = threading.Timer(100, recorder.kill)
        watchdog.start()
        stretches = (np.frombuffer(piece, "f4") for piece in iter(lambda: recorder.stdout.read(4 * RATE // 5), b""))
        is_cleaned = any(amplitude(y, 1025) > 0.19 and amplitude(y, 50) < 0.005 for y in stretches)
        watchdog.cancel()
        assert is_cleaned
    finally:
        for process in reversed(started):
            process.kill()
            process.communicate()
