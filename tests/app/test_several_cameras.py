import shutil
import time

import numpy as np
import pytest

from shutterwise.app import PipelineGroup, Settings
from shutterwise.app.settings.file import load_settings, save_settings
from shutterwise.core import ExposureSettings
from shutterwise.drivers import CameraError, CameraOptions, Recording, Simulator, open_cameras, open_footage
from tests.app.commands import run
from tests.rigs.producer import Rig

pytestmark = pytest.mark.usefixtures("leaves_nothing")

TWO = "--camera sim --camera sim --size 96x64 --pixel-format Mono8"
OPTIONS = CameraOptions(size=(96, 64), pixel_format="Mono8", path="still")


def record(cameras, folder, settings=None, meanwhile=lambda group: None, **length):
    group = PipelineGroup(cameras, settings)
    recorders, notices = group.start_recording(folder, **length), []
    group.subscribe_to_notices(notices.append)
    with group:
        meanwhile(group)
        assert group.wait_for_recording(60)
    return [recorder.status() for recorder in recorders], notices


def test_record_finish_and_denoise_take_the_whole_folder(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert run(f"record takes/both {TWO} --frames 12 --path still") == 0
    left, right = (list(Recording(f"takes/both/camera-{number}")) for number in (1, 2))
    assert [(each.index, each.utc_ns, each.is_synchronised) for each in left] == [
        (each.index, each.utc_ns, True) for each in right
    ]
    assert 0 < np.std(left[0].pixels - right[0].pixels.astype(float)) < left[0].pixels.std() / 2
    (tmp_path / "takes/both/camera-2/denoised.mkv").unlink()
    assert (run("finish takes/both"), run("finish takes")) == (0, 0)
    assert capsys.readouterr().out.count("already whole") == 3
    for out, second in (
        ("clean.ome.tif", "clean-camera-2.ome.tif"),
        ("a.b.mkv", "a.b-camera-2.mkv"),
        ("p", "p/camera-2"),
    ):
        assert run(f"denoise takes/both {out}") == 0
        assert open_footage(second).count_frames() == 12
    for line, words in (
        (f"record takes/both {TWO}", "already holds"),
        ("record takes/both --camera sim --overwrite", "holds camera-1 of another take"),
        (f"record takes/both/camera-1 {TWO} --overwrite", "the recording of one camera"),
        ("record new --camera takes/both", "name one, such as"),
        ("record new --camera sim --camera auto", "name each"),
        ("record new --camera webcam:0 --camera webcam:0", "named twice"),
        ("record new --camera sim --camera nowhere", "no camera or file nowhere"),
    ):
        assert run(line) == 1
        assert words in capsys.readouterr().err
    assert not (tmp_path / "new").exists()
    assert run(f"record takes/both {TWO} --frames 3 --overwrite") == 0
    assert Recording("takes/both/camera-2").frame_count == 3


def test_settings_hold_every_camera(tmp_path):
    settings = Settings(camera="genicam:1", other_cameras=("sim", "sim"), share_exposure=False)
    save_settings(settings, tmp_path / "settings.txt")
    assert load_settings(tmp_path / "settings.txt") == settings


@pytest.mark.parametrize("is_shared", [True, False])
def test_all_take_the_shortest_exposure_and_gain_makes_up_for_it(tmp_path, is_shared):
    with open_cameras(["sim", "sim"], OPTIONS) as cameras:
        cameras[1].light = 4
        record(cameras, tmp_path, Settings(share_exposure=is_shared), frames=45)
    dim, lit = (Recording(tmp_path / name) for name in ("camera-1", "camera-2"))
    assert lit.rows[-1].exposure_us < 10_000
    is_same = [one.exposure_us == other.exposure_us for one, other in zip(dim.rows, lit.rows, strict=True)]
    assert all(is_same) if is_shared else not any(is_same[20:])
    assert list(dim)[-1].pixels.mean() == pytest.approx(list(lit)[-1].pixels.mean(), rel=0.2)


@pytest.mark.parametrize("fault", ["raises", "falls silent"])
def test_one_that_fails_does_not_stop_the_others(tmp_path, fault):
    class Failing(Simulator):
        def read(self, timeout_s=1.0):
            if self._index < 5:
                return super().read(timeout_s)
            if fault == "raises":
                raise CameraError("the cable is cut")
            return time.sleep(timeout_s)

    (failed, sound), notices = record([Failing(OPTIONS), Simulator(OPTIONS)], tmp_path, frames=20)
    assert (failed.frames, sound.frames, sound.failure) == (5, 20, None)
    assert ("cable" if fault == "raises" else "silent") in failed.ended_early
    assert [text[:8] for text in sorted(notices) if "not synchronised" in text] == ["camera-1", "camera-2"]
    assert "not synchronised" in (tmp_path / "camera-2/recording.log").read_text()
    assert Recording(tmp_path / "camera-2").rows[0].synchronised is None


@pytest.mark.slow
def test_two_genicam_cameras_keep_step_through_losses_and_an_unplug(rig_cti, tmp_path):
    """The producers' clocks are this computer's, so frames of one pulse have one `device_time_ns`."""
    rigs = []
    for serial, faults in ((1, {}), (2, {"FIRST_ID": 500})):
        cti = shutil.copy(rig_cti, tmp_path / f"{serial}.cti")
        rigs.append(Rig(cti, f"{cti}.registers", SERIAL=serial, **faults))
    options = CameraOptions(cti=tuple(rig.cti for rig in rigs), frame_rate_hz=10, trigger="Line0")

    def meanwhile(group):
        rigs[0]["TRIGGERS"], rigs[0]["DROP_EVERY"] = 1e6, 7
        time.sleep(0.5)
        rigs[1]["TRIGGERS"] = 1e6
        for is_unplugged in (1, 0):
            second, count = group.pipelines[1], group.pipelines[1].status().captured_frames
            while second.status().captured_frames < count + 5 and not second.camera.faults["disconnections"]:
                time.sleep(0.05)
            rigs[1]["UNPLUGGED"] = is_unplugged
        count = second.status().captured_frames
        while second.status().captured_frames < count + 8:
            time.sleep(0.05)
        for pipeline in group.pipelines:
            pipeline.end_recording()

    with open_cameras(["genicam:1", "genicam:2"], options) as cameras:
        manual = Settings(exposure=ExposureSettings(mode="manual", manual_exposure_us=5000))
        statuses, _ = record(cameras, tmp_path / "take", manual, meanwhile)
    first, second = ({row.index: row for row in Recording(each.path).rows if row.synchronised} for each in statuses)
    both = sorted(first.keys() & second.keys())
    assert np.diff(both).max() > 10 < len(both) + 3
    assert all(abs(first[index].device_time_ns - second[index].device_time_ns) < 1000 for index in both)
    assert statuses[1].frames + statuses[1].lost == max(second) + 1
