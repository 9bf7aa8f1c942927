"""Every pixel format through our own producer, and recordings from two producers that we did not write."""

import sys
from collections import Counter
from contextlib import closing
from pathlib import Path

import genicam
import numpy as np
import pytest

from shutterwise.app.cli import main
from shutterwise.drivers import CameraOptions, Recording, list_cameras
from shutterwise.drivers.genicam.device import GenICamDevice, Listener
from shutterwise.drivers.genicam.gentl import Producer
from tests.footage import wait_until
from tests.rigs.description import FORMATS
from tests.rigs.packing import ramp

VIKY = Path(genicam.__file__).with_name("viky.cti")
TLSIMU = Path(sys.prefix) / "tlsimu" / "TLSimu.cti"


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("padding", [0, 6])
def test_a_ramp_comes_through_value_for_value(make_rig, name, padding, monkeypatch):
    """In this process, since starting a host for each would take two minutes."""
    monkeypatch.setattr("harvesters.core.signal.signal", lambda *handler: None)
    rig, (data, expected) = make_rig("standard", True, PADDING=padding), ramp(name, 96, 64, padding)
    rig.play(data)
    options, listener = rig.options(pixel_format=name), Listener(pytest.fail, pytest.fail, lambda: None)
    with (
        closing(Producer(rig.cti)) as producer,
        closing(GenICamDevice(producer.open("4711"), options, [], Counter(), listener)) as device,
    ):
        device.configure()
        device.start()
        capture = wait_until(lambda: device.capture(0.1))
    np.testing.assert_allclose(capture.pixels.astype(int), expected, atol=name.startswith("Y"))
    assert capture.pixel_format.white_level == (expected.max() if name[0] in "MB" else 255)
    assert capture.exposure_us == 1000


def record(tmp_path, cti, name, spec="genicam"):
    arguments = "record", tmp_path / "take", "--camera", spec, "--cti", cti, "--pixel-format", name, "--frames", 8
    assert main(list(map(str, arguments))) in (0, 3)
    recording = Recording(tmp_path / "take")
    frames = list(recording)
    assert len(frames) == len(list(recording.denoised())) == 8
    assert frames[0].exposure_us is None
    assert frames[0].pixels.std() > 0
    return frames[0]


@pytest.mark.parametrize(("name", "stored"), [("Mono8", "Mono8"), ("RGBa8", "RGB8")])
def test_viky_records(tmp_path, name, stored, capsys, leaves_nothing):
    assert record(tmp_path, VIKY, name).pixel_format.name == stored
    assert "denoising only" in capsys.readouterr().err


@pytest.mark.skipif(not TLSIMU.exists(), reason="`./run test` fetches it, on x86-64 Linux")
@pytest.mark.parametrize(("name", "stored"), [("Mono8", "Mono8"), ("RGB8", "RGB8"), ("Mono12", "Mono8")])
def test_tlsimu_records_and_its_buffers_are_believed(tmp_path, name, stored, monkeypatch, capsys, leaves_nothing):
    monkeypatch.setenv("LD_LIBRARY_PATH", str(TLSIMU.parent))
    cameras = list_cameras(CameraOptions(cti=(str(TLSIMU),)))[0]
    spec = next(camera.spec for camera in cameras if ("Mono" in camera.name) == (stored == "Mono8"))
    assert record(tmp_path, TLSIMU, name, spec).pixel_format.name == stored
    assert (f"set to {name} but sends {stored}" in capsys.readouterr().err) == (name != stored)
