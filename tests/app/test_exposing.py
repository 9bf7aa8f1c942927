"""What the pipeline does about exposure before its first frame."""

import pytest

from shutterwise.app import Pipeline, Settings
from shutterwise.app.cli import main
from shutterwise.core import ExposureSettings
from shutterwise.drivers import CameraOptions, Recording, Simulator
from tests.footage import wait_until

SIMULATOR = "--camera sim --size 96x64 --control-delay 3"


@pytest.mark.parametrize("kind", ["sim", "genicam"])
def test_the_first_frame_has_the_manual_values(kind, make_rig, tmp_path):
    camera = SIMULATOR if kind == "sim" else f"--camera genicam --cti {make_rig().cti} --frame-rate 100"
    assert main(f"record {tmp_path}/take {camera} --frames 4 --exposure-us 1200 --gain-db 6".split()) == 0
    values = [(frame.exposure_us, frame.gain_db) for frame in Recording(tmp_path / "take")]
    assert values == [pytest.approx((1200, 6), rel=0.02)] * 4


def test_record_refuses_a_region_outside_the_picture(tmp_path, capsys):
    assert main(f"record {tmp_path}/take {SIMULATOR} --frames 4 --region 200,0,50,50".split()) == 1
    assert "lies outside the picture of 96x64" in capsys.readouterr().err
    assert not (tmp_path / "take" / "raw.mkv").exists()


def test_a_running_pipeline_meters_the_whole_picture_instead():
    settings = Settings(exposure=ExposureSettings(metering="region", region=(200, 0, 50, 50)))
    with Simulator(CameraOptions(size=(96, 64))) as camera, Pipeline(camera, settings) as pipeline:
        wait_until(lambda: pipeline.status().captured_frames > 3)
        assert ["lies outside" in notice for notice in camera.take_notices()] == [True]
