"""`record` and `check` over the real GigE protocol, against Aravis's fake camera, each in a namespace of its own."""

import struct
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pytest
from genicam import genapi

from shutterwise.drivers import CameraError, Recording, list_cameras, open_camera
from shutterwise.drivers.genicam import discovery
from shutterwise.drivers.genicam.aravis import Chunks, load_node_map
from shutterwise.drivers.genicam.description import mended
from tests.footage import wait_until
from tests.rigs.description import describe
from tests.rigs.network import FakeCamera, Network
from tests.rigs.producer import REGISTERS
from tests.takes import lost_in

# Its spec, its format, the share of its packets that is lost, and whether it is switched off and on meanwhile
CASES = {
    "Mono8": ("auto", "Mono8", 0, False),
    "Mono16": ("aravis:GV01", "Mono16", 0, False),
    "BayerRG8": ("aravis:127.0.0.1", "BayerRG8", 0, False),
    "lossy": ("aravis", "Mono8", 0.01, False),
    "restarted": ("aravis:Aravis-Fake-GV01", "Mono8", 0, True),
}


class Run(NamedTuple):
    status: int
    said: str
    history: dict


def run(network, lost_share, restarts, is_streaming, *arguments):
    camera = FakeCamera(network, lost_share)
    process = network.shutterwise(*arguments)
    if restarts:
        wait_until(lambda: is_streaming(camera), poll_s=0.05)
        camera.switch_off()
        camera = FakeCamera(network, lost_share)
    said = process.communicate(timeout=200)[0]
    history = camera.history()
    camera.switch_off()
    return Run(process.returncode, said, history)


def record_and_check(network, folder, spec, pixel_format, lost_share, restarts):
    common = "--camera", spec, "--pixel-format", pixel_format, "--size", "384x256", "--frame-rate", 25
    recording = "record", folder / "take", "--frames", 100 if restarts else 30, *common

    def is_recording(camera):
        return (folder / "take/frames.csv").exists() and (folder / "take/frames.csv").read_text().count("\n") > 1

    def is_watching(camera):
        """The longest exposure is asked for again, once the gain has been measured."""
        history = camera.history()
        return len(history["gain"]) > 4 and history["gain"][-1] == 0 and history["exposure_us"][-1] > 39_000

    checking = "check", folder / "report.txt", "--seconds", 3 if restarts else 2, *common
    recorded = run(network, lost_share, restarts, is_recording, *recording)
    return recorded, run(network, lost_share, restarts, is_watching, *checking), folder


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory, kernels):
    """All at once, since they mostly wait."""
    with pytest.MonkeyPatch.context() as patch, Network() as first, ThreadPoolExecutor(len(CASES)) as pool:
        patch.setenv("SHUTTERWISE_HOME", str(tmp_path_factory.mktemp("home")))
        patch.delenv(discovery.PATH_VARIABLE, raising=False)
        networks = [first, *(first.enter_context(Network()) for _ in range(len(CASES) - 1))]
        return {
            name: pool.submit(record_and_check, network, tmp_path_factory.mktemp(name), *case)
            for network, (name, case) in zip(networks, CASES.items(), strict=True)
        }


def assert_driven_and_restored(outcome):
    history = outcome.history
    assert (len(set(history["exposure_us"])) > 4, len(set(history["gain"])) > 2) == (True, True)
    assert (384 in history["width"], 9000 in history["packet_size"]) == (True, True)
    assert {name: values[-1] for name, values in history.items()} == {
        name: values[0] for name, values in history.items()
    }


@pytest.mark.parametrize("case", CASES)
def test_record(outcomes, case):
    outcome, _, folder = outcomes[case].result()
    assert outcome.status in ((3,) if case in ("lossy", "restarted") else (0, 3)), outcome.said
    frames = list(Recording(folder / "take"))
    assert len(frames) == len(list(Recording(folder / "take").denoised())) >= 30
    assert {(frame.pixel_format.name, frame.pixels.shape) for frame in frames} == {(CASES[case][1], (256, 384))}
    assert all(frame.exposure_us and frame.gain_db is not None for frame in frames)
    assert max(frame.pixels.std() for frame in frames) > 0
    accounted_for = {frame.index for frame in frames} | {index for index, _ in lost_in(folder / "take")}
    assert accounted_for >= set(range(frames[0].index, frames[-1].index))
    assert "Frames arrive incomplete" in outcome.said or case != "lossy"
    assert ("is back" in outcome.said) == (case == "restarted")
    assert_driven_and_restored(outcome)


@pytest.mark.parametrize("case", CASES)
def test_check(outcomes, case):
    _, outcome, folder = outcomes[case].result()
    assert outcome.status == 0, outcome.said
    report = (folder / "report.txt").read_text()
    for words in (
        f"384x256 {CASES[case][1]}.",
        "exposure node: ExposureTimeAbs",
        "of 25.0 that were set",
        "ok    Noise:",
    ):
        assert words in report
    assert "incomplete)" in report or case != "lossy"
    assert ("is back" in outcome.said) == (case == "restarted")
    assert_driven_and_restored(outcome)


def test_without_the_library_its_package_is_named(monkeypatch):
    monkeypatch.setenv(discovery.ARAVIS_VARIABLE, "libaravis-missing.so.0")
    assert "apt-get install libaravis-0.8-0" in list_cameras()[1][-1]
    with pytest.raises(CameraError, match="apt-get install libaravis"):
        open_camera("aravis")


class Blank(genapi.AbstractPort):
    def is_open(self):
        return True

    def get_access_mode(self):
        return genapi.EAccessMode.RW


@pytest.mark.parametrize(("is_gige", "order"), [(True, ">"), (False, "<")])
def test_chunks_are_read_in_both_layouts(is_gige, order):
    """The fake camera sends none."""
    port = Blank()
    node_map = load_node_map(mended(describe(REGISTERS, "standard", True).encode() + b"\0\0", is_gige), port)
    chunks = Chunks(node_map, is_gige)
    for size, exposure_us in ((64, 1500), (128, 250)):
        picture = bytes(size) + struct.pack(f"{order}II", 1, size)
        values = struct.pack("<4d", exposure_us, 6, 1, 0) + struct.pack(f"{order}II", 0x1234, 32)
        chunks.attach(np.frombuffer(picture + values, np.uint8))
        assert node_map.get_node("ChunkExposureTime").value == exposure_us
