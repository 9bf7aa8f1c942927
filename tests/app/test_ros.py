"""`shutterwise ros` with a real rclpy at both ends, in a network of its own."""

import json
import os
import signal
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest

from shutterwise.drivers import Recording
from tests.app.commands import run
from tests.drivers.test_lens import YAML
from tests.footage import wait_until
from tests.rigs.network import Network

PYTHON = Path(sys.prefix) / "ros/bin/python"
SIM = "--camera sim --size 160x120 --pixel-format Mono12"
RAW, DENOISED, INFO, METADATA = (
    f"/camera/{name}" for name in ("image_raw", "image_denoised", "camera_info", "metadata")
)
pytestmark = pytest.mark.slow


class Ros:
    def __init__(self, network):
        self.network = network
        self.user = network.start(Path(__file__).parents[1] / "rigs/ros_user.py", python=PYTHON)

    def __call__(self, expression):
        print(expression, file=self.user.stdin, flush=True)
        return json.loads(self.user.stdout.readline())

    def node(self, line):
        return self.network.shutterwise("ros", "--ros-python", PYTHON, *line.split())

    def hear(self, count, *topics):
        """So many messages or more on each topic, by their stamps."""
        self(f"listen(*{topics})")
        wait_until(lambda: self(f"min(len(heard[topic]) for topic in {topics})") >= count, 200)
        return [{each["stamp_ns"]: each for each in self(f"heard[{topic!r}]")} for topic in topics]


@pytest.fixture
def ros(tmp_path, monkeypatch):
    if not PYTHON.exists():
        pytest.skip("./run test installs ROS, on x86-64 Linux")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ROS_HOME", str(tmp_path / "ros"))
    with Network() as network:
        yield Ros(network)


def stop(node):
    node.send_signal(signal.SIGINT)
    return node.communicate(timeout=120)[0]


def relay_of(node):
    return int(Path(f"/proc/{node.pid}/task/{node.pid}/children").read_text())


def test_a_subscriber_gets_what_is_recorded_with_one_stamp_and_changes_parameters(ros):
    node = ros.node(f"{SIM} --record take")
    raw, denoised, info, metadata = ros.hear(90, RAW, DENOISED, INFO, METADATA)
    stamps = sorted(raw.keys() & denoised.keys() & info.keys() & metadata.keys())
    assert len(stamps) > 60
    assert np.median(np.diff(stamps)) == pytest.approx(1e9 / 30, rel=0.001)
    assert {(each["encoding"], each["frame_id"]) for each in (*raw.values(), *denoised.values())} == {
        ("mono16", "camera")
    }
    assert (info[stamps[0]]["size"], info[stamps[0]]["k"]) == ([160, 120], [0] * 9)
    assert np.mean([denoised[stamp]["grain"] / raw[stamp]["grain"] for stamp in stamps]) < 0.9
    assert 0.001 < float(metadata[stamps[-1]]["noise"]) < 0.3
    assert 0.2 < np.median([float(metadata[stamp].get("blur_px", 0)) for stamp in stamps]) < 4

    assert ros("get_parameter('low_delay')") is True
    assert "must be from 50 to 33333" in ros("set_parameter('exposure_us', 90000)")
    assert "'much' is not a number" in ros("set_parameter('strength', 'much')")
    assert "read-only" in ros("set_parameter('size', '64x64')")
    assert ros("get_parameter('exposure_mode')") == "motion"
    assert ros("set_parameter('exposure_us', 1234)") is True
    wait_until(lambda: ros(f"heard[{METADATA!r}][-1]['exposure_us']") == "1234")
    wait_until(lambda: ros("get_parameter('exposure_mode')") == "manual")
    assert {"lost_frames", "capture_hz"} <= next(iter(ros.hear(1, "/diagnostics")[0].values())).keys()

    said = stop(node)
    assert node.returncode == 0, said
    frames = {frame.utc_ns: frame for frame in Recording("take")}
    assert [zlib.crc32(frames[stamp].pixels << 4) for stamp in stamps] == [raw[stamp]["crc"] for stamp in stamps]
    assert float(metadata[stamps[-1]]["exposure_us"]) == pytest.approx(frames[stamps[-1]].exposure_us, rel=1e-5)


def test_two_cameras_from_a_parameter_file_have_one_stamp_for_a_pulse(ros):
    Path("lens.yaml").write_text(YAML)
    Path("stereo.yaml").write_text(
        "/**:\n  ros__parameters:\n    camera: [sim, sim]\n    size: [64, 48]\n    names: [left, right]\n"
        "    exposure_timing: starts\n    share_exposure: false\n    pixel_format: BayerRG8\n"
        "    camera_info_url: [lens.yaml, lens.yaml]\n"
    )
    node = ros.node("--ros-args --params-file stereo.yaml -r __ns:=/head -r left/image_raw:=/image -- --seconds 300")
    left, right, info = ros.hear(30, "/image", "/head/right/image_denoised", "/head/right/camera_info")
    assert len(left.keys() & right.keys() & info.keys()) > 15
    assert {(each["frame_id"], each["encoding"]) for each in right.values()} == {("right", "bayer_rggb8")}
    assert "does not fit this picture of 64x48" in stop(node)


def test_camera_info_says_where_the_region_is(ros, make_rig):
    Path("lens.yaml").write_text(YAML)
    line = f"--camera genicam --cti {make_rig().cti} --size 96x64 --offset 8,4 --binning 2 --camera-info lens.yaml"
    node = ros.node(line)
    info = next(iter(ros.hear(1, INFO)[0].values()))
    assert (info["size"], info["binning"], info["roi"]) == ([640, 480], 2, [16, 8, 192, 128, True])
    assert (info["k"][:3], info["d"][0]) == ([500.5, 0, 320], -0.25)
    stop(node)


def test_it_filters_another_drivers_images(ros):
    node = ros.node("--filter /theirs/image_raw")
    ros("drive('/theirs/image_raw')")
    raw, denoised = ros.hear(30, "/theirs/image_raw", "/theirs/image_denoised")
    stamp = max(raw.keys() & denoised.keys())
    assert (denoised[stamp]["encoding"], denoised[stamp]["frame_id"]) == ("bgr8", "theirs")
    assert denoised[stamp]["grain"] < raw[stamp]["grain"] / 3
    assert "no exposure control" in ros("set_parameter('blur_budget', 1)")
    stop(node)
    assert node.returncode == 0


@pytest.mark.parametrize("fate", [signal.SIGSTOP, signal.SIGKILL])
def test_neither_a_stuck_subscriber_nor_ros_itself_holds_a_recording_up(ros, fate):
    node = ros.node("--camera sim --size 320x240 --pixel-format Mono12 --path still --record take --seconds 6")
    ros.hear(1, RAW, DENOISED)
    ros.user.send_signal(signal.SIGSTOP)
    os.kill(relay_of(node), fate)
    said = node.communicate(timeout=120)[0]
    assert [row.index for row in Recording("take").rows] == list(range(180)), said
    assert ("the middleware had no time for" if fate == signal.SIGSTOP else "The recording goes on") in said


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--ros-args -p blur_budgt:=1", "did you mean blur_budget"),
        ("--ros-args -p strength:=-1", "strength must be"),
        ("--ros-args --params-file none.yaml", "none.yaml"),
        ("--camera-info none.yaml", "cannot read none.yaml"),
        ("--filter /a --size 64x64", "cannot take --size"),
    ],
)
def test_bad_arguments_get_one_line(ros, line, cause):
    node = ros.node(line)
    said = node.communicate(timeout=120)[0]
    assert (node.returncode, "Traceback" in said) == (1, False)
    assert cause in said.splitlines()[-1]


def test_the_benchmark_counts_what_arrives(ros):
    bench = ros.network.shutterwise("bench", "ros", "--ros-python", PYTHON, "--size", "160x120", "--frames", "20")
    assert "| image_raw | 30.0 | 20 of 20 |" in bench.communicate(timeout=200)[0]


def test_without_ros_one_line_says_what_to_do(capfd):
    if not subprocess.run([sys.executable, "-c", "import rclpy"], capture_output=True).returncode:
        pytest.skip("this Python has ROS")
    assert run(f"ros --camera sim --ros-python {sys.executable}") == 1
    (line,) = capfd.readouterr().err.splitlines()
    assert "source /opt/ros" in line
