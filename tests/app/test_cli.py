import json
import os
import signal

import numpy as np
import pytest
import tifffile

from shutterwise.core import PixelFormat
from shutterwise.drivers import CameraInfo, Recording, load_calibration, open_footage
from tests.app.commands import SMALL, run, start
from tests.footage import mosaic, noisy, pan, psnr, wait_until
from tests.takes import frames_by_ffprobe, lost_in, rows_so_far


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_record_gives_120_of_each_and_exposure_falls_as_motion_rises(leaves_nothing):
    assert run("record take --camera sim --frames 120 --blur-budget 1") == 0
    assert frames_by_ffprobe("take/raw.mkv") == frames_by_ffprobe("take/denoised.mkv") == 120
    rows = np.genfromtxt("take/frames.csv", delimiter=",", names=True)
    assert rows["index"].tolist() == list(range(120))
    assert np.corrcoef(rows["motion_px"], np.log(rows["exposure_us"]))[0, 1] < -0.8
    assert np.corrcoef(rows["gain_db"], rows["sigma"])[0, 1] > 0.9


def test_record_takes_a_settings_file_and_options_over_it(tmp_path):
    (tmp_path / "mine.txt").write_text("camera = sim\nsize = 64x48\npixel-format = BayerRG12\nlook-ahead = 1\n")
    assert (
        run("record take --settings mine.txt --look-ahead 2 --exposure-us 900 --seconds 0.5 --denoised-codec h264") == 0
    )
    recording = Recording("take")
    assert (recording.frame_count, recording.rows[-1].exposure_us, recording.description["settings"]["look_ahead"]) == (
        15,
        900,
        2,
    )
    assert run("record again --camera take") == 0
    assert [frame.pixels.tobytes() for frame in Recording("again")] == [frame.pixels.tobytes() for frame in recording]


@pytest.mark.parametrize("remedy", ["finish take", "denoise take take/denoised.mkv --overwrite"])
def test_after_kill_9_all_but_the_last_second_opens(tmp_path, remedy):
    with start(f"record take {SMALL}") as process:
        wait_until(lambda: rows_so_far(tmp_path / "take") > 45)
        process.kill()
    recording = Recording("take")
    assert len(list(recording)) == recording.frame_count > 45
    assert frames_by_ffprobe("take/raw.mkv") - recording.frame_count in (0, 1)
    assert abs(frames_by_ffprobe("take/denoised.mkv") - recording.frame_count) < 30
    assert "interrupted" in recording.warnings[0]
    assert run(remedy) in ((0, 3) if "finish" in remedy else (0,))
    assert frames_by_ffprobe("take/denoised.mkv") == frames_by_ffprobe("take/raw.mkv") == Recording("take").frame_count
    assert {reason for _, reason in lost_in(tmp_path / "take")} <= {"interrupted"}
    assert Recording("take").warnings == []


def test_ctrl_c_ends_a_genicam_recording_cleanly(tmp_path, make_rig):
    rig = make_rig()
    before = rig.settings()
    with start(f"record take --camera genicam --cti {rig.cti}") as process:
        wait_until(lambda: rows_so_far(tmp_path / "take") > 5)
        os.killpg(process.pid, signal.SIGINT)
        assert "Traceback" not in process.communicate()[0]
    assert process.returncode == 0
    assert frames_by_ffprobe("take/raw.mkv") == frames_by_ffprobe("take/denoised.mkv") == rows_so_far(tmp_path / "take")
    assert rig.settings() == before


def test_a_disk_that_refuses_more_ends_the_recording_whole():
    import resource

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, 1_000_000))

    assert run(f"record warm {SMALL} --frames 1") == 0  # kernels are not to be compiled under that limit
    with start(f"record take {SMALL}", preexec_fn=limit_file_size) as process:
        assert process.communicate()[0].endswith("the recording ended early: File too large\n")
    assert process.returncode == 1
    assert (
        frames_by_ffprobe("take/raw.mkv")
        == frames_by_ffprobe("take/denoised.mkv")
        == Recording("take").frame_count
        > 10
    )


def test_lost_frames_have_their_own_exit_status(make_rig, tmp_path, capsys):
    assert run(f"record take --camera genicam --cti {make_rig(DROP_EVERY=5).cti} --frame-rate 100 --frames 20") == 3
    assert "lost.csv lists them" in capsys.readouterr().err
    assert (tmp_path / "take/lost.csv").read_text().count("camera") in (4, 5)


@pytest.mark.parametrize(
    ("options", "floor_db"), [("", 31), ("--keep-mosaic --sigma 240", 32), ("--method bm3d --param step=4", 28)]
)
def test_denoise_a_mosaic(options, floor_db):
    truth = pan(8, step=(2, 2))
    tifffile.imwrite("in.tif", 16 * noisy(mosaic(truth), 15).astype(np.uint16))
    assert run(f"denoise in.tif out --pixel-format BayerRG12 {options}") == 0
    bayer = PixelFormat("BayerRG", 12)
    expected = [
        frame if "--keep" in options else bayer.demosaic(frame)
        for frame in (16 * mosaic(truth)).clip(0).astype(np.uint16)
    ]
    assert psnr([frame.pixels for frame in open_footage("out")], expected, 4095) > floor_db


def test_a_calibration_is_stored_and_used_from_then_on(capsys):
    assert run(f"calibrate {SMALL} --pixel-format Mono12") == 0
    calibration = load_calibration(CameraInfo("", "", "sim"), PixelFormat("Mono", 12))
    assert (calibration.black_level, calibration.white_level) == pytest.approx((0, 4095), abs=15)
    assert calibration.gains[0].shot_slope == pytest.approx(1 / 1000, rel=0.1)
    assert run(f"calibrate {SMALL} --pixel-format Mono12") == 1
    capsys.readouterr()
    for line in (f"record take {SMALL} --pixel-format Mono12 --frames 3", "denoise take out.mkv"):
        assert run(line) == 0
        assert "Using the calibration" in capsys.readouterr().err
    assert run("record other --camera sim --size 64x64 --pixel-format Mono12 --frames 3") == 0
    assert "it was made at 160x128" in capsys.readouterr().err


def test_a_genicam_camera_calibrates_unless_it_moves(make_rig, capsys):
    rig = make_rig(SWAY_PX=40)
    assert run(f"calibrate --camera genicam --cti {rig.cti} --frame-rate 100") == 1
    assert "the picture moved" in capsys.readouterr().err
    rig["SWAY_PX"] = 0
    assert run(f"calibrate --camera genicam --cti {rig.cti} --frame-rate 100") == 0
    assert load_calibration(CameraInfo("", "", "4711"), PixelFormat("Mono", 8)).black_level == pytest.approx(4.5, abs=1)


def test_cameras_lists_or_explains(make_rig, capsys):
    assert run("cameras") == run(f"cameras --cti {make_rig().cti}") == 0
    without, with_rig = capsys.readouterr().out.split("genicam:")
    assert "install the camera maker's software" in without
    assert with_rig.startswith("4711  Test <b>Rig</b>\n")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("record take --camera genicam", "no GenICam camera"),
        ("record take --camera simm", "no camera or file simm"),
        ("record take --cti gone.cti", "gone.cti does not exist"),
        (f"record file/take {SMALL}", "cannot record to file/take"),
        (f"record old {SMALL}", "add --overwrite"),
        ("record old --camera old --overwrite", "overwrite the input"),
        ("record take --frames 0", "above zero"),
        ("record take --frames 1 --seconds 1", "not allowed with"),
        ("record take --size 8x8", "from 16x16"),
        ("denoise gone.mp4 out.mp4", "gone.mp4 does not exist"),
        ("denoise file out.mp4", "cannot read file"),
        ("denoise in.tif file/out.mp4", "cannot write"),
        ("denoise in.tif in.tif --overwrite", "overwrite the input"),
        ("denoise in.tif out.mkv --method magic", "unknown method"),
        ("denoise in.tif out.mkv --sigma=-1", "zero or more"),
        ("denoise old out.mkv", "not a shutterwise-recording"),
        ("finish gone", "gone does not exist"),
        ("finish in.tif", "not a recording"),
        ("finish old", "not a shutterwise-recording"),
        ("--camera sim", "no display"),
        ("recrod", "invalid choice"),
    ],
)
def test_errors_are_one_line_and_leave_nothing(tmp_path, monkeypatch, capsys, line, words):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    (tmp_path / "file").write_text("mine")
    (tmp_path / "old").mkdir()
    (tmp_path / "old/recording.json").write_text(json.dumps({"format": "shutterwise-recording"}))
    tifffile.imwrite("in.tif", np.zeros((16, 16), np.uint8))
    assert run(line) in (1, 2)
    (message,) = (text for text in capsys.readouterr().err.splitlines() if not text.startswith("Compiling"))
    assert message.startswith("shutterwise: error: ")
    assert words in message
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["file", "in.tif", "old", "recording.json"]
