"""A start with kernels missing, and `prepare`."""

import json
import os
import shutil
import signal
import time
from pathlib import Path

import pytest

from shutterwise.app import Pipeline, Settings, prepare
from shutterwise.app.pipeline import denoising, exposing
from shutterwise.app.settings import needs
from shutterwise.core import InputError, PixelFormat
from shutterwise.core.vectors.compiling.processor import LEVELS, this_processor
from shutterwise.core.vectors.compiling.store import Store, cache_folders
from shutterwise.drivers import CameraOptions, Recording, open_camera
from tests.app.commands import SMALL, run, start

pytestmark = pytest.mark.slow


def wait_for(is_so):
    deadline_s = time.perf_counter() + 120
    while not is_so():
        assert time.perf_counter() < deadline_s
        time.sleep(0.01)


@pytest.fixture
def cache_without(tmp_path, monkeypatch):
    """A copy of the cache, which lacks some kernels, for the programs that a test starts."""

    def copy(*names):
        own = next(each for folder in cache_folders() if (each := folder / this_processor().folder_name).exists())
        lacking = shutil.ignore_patterns(*(f"{name}-*" for name in names))
        shutil.copytree(own, copied := tmp_path / "cache" / own.name, ignore=lacking)
        monkeypatch.setenv("NUMBA_CACHE_DIR", str(copied.parent))
        return copied

    monkeypatch.chdir(tmp_path)
    return copy


def test_raw_frames_flow_while_the_meter_and_then_the_denoiser_are_compiled(tmp_path, monkeypatch):
    ready, notices = set(), []
    for stage in (exposing, denoising):
        monkeypatch.setattr(stage, "is_ready", lambda need, stage=stage: stage in ready)
    with open_camera("sim", CameraOptions(size=(160, 128))) as camera:
        pipeline = Pipeline(camera)
        pipeline.subscribe(notice=notices.append)
        recorder = pipeline.start_recording(tmp_path / "take")
        with pipeline:
            wait_for(lambda: recorder.status().frames >= 10)
            assert pipeline.newest_raw.motion_px is None
            ready.add(exposing)
            wait_for(lambda: pipeline.newest_raw.motion_px is not None and pipeline.status().skipped_frames > 20)
            assert pipeline.newest_result is None
            ready.add(denoising)
            wait_for(lambda: pipeline.newest_result)
            assert pipeline.newest_result.frame.index > 20
    assert sum("joins in" in notice for notice in notices) == 1
    assert len(list(Recording(tmp_path / "take").denoised())) == recorder.status().frames


def test_a_stop_while_the_denoiser_is_compiled_counts_every_frame_as_skipped(monkeypatch):
    monkeypatch.setattr(denoising, "is_ready", lambda need: False)
    with open_camera("sim", CameraOptions(size=(160, 128))) as camera, Pipeline(camera) as pipeline:
        wait_for(lambda: pipeline.status().skipped_frames > 2)
        pipeline.stop(finish_denoising=False)
        assert pipeline.status().skipped_frames == pipeline.status().captured_frames


@pytest.mark.parametrize(("name", "count"), [("bayergb12", 1), ("BayerGB12p", 1), ("Coord3D_C16", 6), (None, 6)])
def test_only_the_format_that_is_named_is_loaded_ahead(name, count, monkeypatch):
    monkeypatch.setattr(needs, "load", (loaded := []).append)
    needs.load_kernels(settings := Settings(options=CameraOptions(pixel_format=name)))
    assert len(set(loaded)) == 2 * count
    assert needs.denoising_need(settings, PixelFormat("BayerGB", 12), stacks=False) in loaded


def test_a_take_that_ends_before_its_kernels_are_compiled_is_completed(cache_without):
    cache = cache_without("halve", "filter_band")
    said = (program := start(f"record take {SMALL} --frames 3")).communicate()[0]
    assert program.returncode == 0, said
    assert said.index("Recording...") < said.index("Compiling for this processor: 100%") < said.index("Recorded 3")
    assert len(list(Recording("take").denoised())) == 3
    assert [*cache.glob("halve-*")]
    assert "Compiling" not in start(f"record again {SMALL} --frames 3").communicate()[0]


def test_ctrl_c_need_not_wait_for_the_compiler(cache_without):
    cache = cache_without("merge_band", "add_to_sheet")
    program = start(f"record take {SMALL} --frames 3")
    wait_for(lambda: (path := Path("take/recording.json")).exists() and json.loads(path.read_text())["complete"])
    time.sleep(0.3)  # by which completing waits for its kernels
    os.killpg(program.pid, signal.SIGINT)
    assert ("shutterwise finish take" in program.communicate()[0], program.returncode) == (True, 130)
    assert not [*cache.glob("merge_band-*")]


def test_with_no_folder_to_write_to_all_works_and_one_line_says_how_to_start_fast(cache_without):
    for file in (cache := cache_without()).glob("*"):
        if file.name.startswith(("halve-", "add_light-")):  # not even root can write a folder as a file
            file.unlink()
            file.mkdir()
    said = (program := start(f"record take {SMALL} --frames 3")).communicate()[0]
    assert (program.returncode, said.count("For fast starts, set NUMBA_CACHE_DIR")) == (0, 1), said
    assert len(list(Recording("take").denoised())) == 3
    assert all(file.is_dir() for file in cache.glob("halve-*"))


def test_after_prepare_nothing_is_compiled(cache_without, capsys, tmp_path):
    cache = cache_without("halve_frame", "digitise", "stack_tiles", "join_colour", "subtract_term", "prepared")
    assert run("prepare --pixel-format BayerGB12p") == 0
    assert capsys.readouterr().out == f"Prepared for this processor in {cache.parent}\n"
    before = sorted(cache.iterdir())
    said = start(f"record take {SMALL} --frames 9 --pixel-format BayerRG10 --sensor-rate 90").communicate()[0]
    assert ("Recorded" in said, "Compiling" in said, sorted(cache.iterdir())) == (True, False, before)


def test_prepare_for_a_level_keeps_to_that_level(tmp_path):
    name, level = [*LEVELS.items()][-1]
    shown = []
    prepare([], "Mono8", level=name, folder=tmp_path, progress=lambda *both: shown.append(both))
    assert [folder.name for folder in tmp_path.iterdir()] == [level.folder_name]
    kept, (file,) = Store([tmp_path], [this_processor(), level]), tmp_path.glob("*/halve-*")
    assert (kept.lanes(), bool(kept.read(file.name)), shown[-1]) == (8, True, (100, 100))


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"level": "pentium"}, "unknown level 'pentium'"),
        ({"methods": ["magic"]}, "unknown method"),
        ({"pixel_formats": ["Mono9"]}, "unknown pixel format"),
        ({"folder": Path(__file__, "inside")}, "cannot write in"),
    ],
)
def test_prepare_refuses(options, why):
    with pytest.raises(InputError, match=why):
        prepare(**options)
