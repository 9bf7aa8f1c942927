"""Long takes on the command line, takes on motion, and the preview."""

import http.client
import json
import random
import time
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest

from shutterwise.app import PipelineGroup, Preview, Settings
from shutterwise.app.preview import contents
from shutterwise.core import InputError
from shutterwise.drivers import CameraOptions, Recording, Simulator
from tests.app.commands import run, start
from tests.footage import wait_until

TINY = "--camera sim --size 64x48 --pixel-format Mono8"
pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "options", ["", "--keep denoised --denoised-codec h264", "--keep denoised --frame-rate 100 --ring-hours 0.0002"]
)
def test_a_kill_at_any_moment_leaves_a_take_that_finish_makes_whole(options):
    with start(f"record take {TINY} --segment 0.2 {options}") as process:
        wait_until(lambda: any(Path("take").glob("segment-000004*")), 300)
        time.sleep(random.Random(options).uniform(0, 1))
        process.kill()
    assert run("finish take") in (0, 3)
    take = Recording("take")
    indices = sorted([*(frame.index for frame in take), *(index for lost, _ in take.losses for index in lost)])
    assert indices == list(range(indices[0], indices[-1] + 1))
    assert (take.warnings, take.denoised().count_frames()) == ([], take.frame_count)
    assert not list(Path("take").glob("segment-*.*"))


def test_pictures_alone_in_h264_take_a_fifteenth_of_the_room(capsys):
    assert run("record both --camera sim --size 320x240 --frames 90 --status-every 1") == 0
    said = capsys.readouterr().err
    assert "At this size and rate, the disk lasts about" in said
    assert "Recording both: 0:0" in said
    assert run("record small --camera both --keep denoised --denoised-codec h264") == 0
    both, small = (sum(file.stat().st_size for file in Path(name).iterdir()) for name in ("both", "small"))
    assert small < both / 15


def test_a_fast_sensors_pictures_are_not_cut_in_two():
    assert run(f"record take {TINY} --sensor-rate max --exposure-us 2000 --frames 150 --segment 0.25") == 0
    periods = [{int(row.timestamp_ns * 30e-9 + 0.5) for row in each.rows} for each in Recording("take").segments]
    assert sum(map(len, periods)) == len(set().union(*periods)) == Recording("take").denoised().count_frames()
    assert run("record small --camera take --segment 0.25 --keep denoised") == 0
    assert (len(list(Recording("small"))), Recording("small").warnings) == (sum(map(len, periods)), [])


def test_each_visit_gets_a_take_with_its_beginning(capsys):
    options = CameraOptions(size=(128, 96), pixel_format="Mono8", path="still", visit_every_s=7, realtime=False)
    group = PipelineGroup([Simulator(options)], Settings(keep="raw"))
    group.pipelines[0].denoises = False
    group.start_recording("night", seconds=14)
    with group:
        group.wait_for_recording()
    assert run("record visits --camera night --on-motion --pre-roll 1 --hold 0.5 --keep raw") == 0
    assert "takes in visits: 2." in capsys.readouterr().out
    spans_s = [
        [take.rows[at].timestamp_ns / 1e9 for at in (0, -1)]
        for take in map(Recording, sorted(Path("visits").iterdir()))
    ]
    for (first_s, last_s), start_s in zip(spans_s, (3.5, 10.5), strict=True):
        assert start_s - 2 < first_s < start_s - 1 < start_s + 2 < last_s < start_s + 3.5


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("record take --pre-roll 2", "needs --on-motion"),
        ("record take --hold 2", "needs --on-motion"),
        ("record take --ring-gb 5", "such as --segment 60"),
        ("record take --segment 0", "at least 0.1 seconds"),
        ("record take --keep none", "both, raw, denoised"),
        ("record take --keep raw --denoised-codec h264", "only raw is kept"),
        ("record take --on-motion --segment 9 --ring-hours 1", "cannot go with"),
        ("record take --preview 70000", "port 70000"),
        ("stream --segment 5", "needs --record"),
        ("stream --record take --on-motion", "only `record`"),
    ],
)
def test_an_option_that_cannot_take_effect_is_refused(line, cause, capsys):
    assert run(f"{line} {TINY}") == 1
    assert cause in capsys.readouterr().err
    assert not Path("take").exists()


@pytest.mark.parametrize("kind", ["ring --frames 200", "visits --size 128x96 --seconds 45"])
def test_the_benchmarks_pass_their_own_checks(kind, capsys):
    assert run(f"bench {kind}") == 0
    assert ("200 indices in order" if "ring" in kind else "Takes: ") in capsys.readouterr().out


@pytest.mark.usefixtures("leaves_nothing")
def test_the_preview_only_shows_only_here_and_only_when_asked(monkeypatch):
    encoded, encode = [], cv2.imencode
    monkeypatch.setattr(contents.cv2, "imencode", lambda *arguments: encoded.append(1) or encode(*arguments))
    camera = Simulator(CameraOptions(size=(96, 64), pixel_format="BayerRG12"))
    camera.info = replace(camera.info, name="<img src=x onerror=alert(1)>")
    with PipelineGroup([camera]) as group, Preview(group, 0) as preview:
        address = preview._server.server_address

        def get(path, host="localhost:9999", method="GET"):
            (connection := http.client.HTTPConnection(*address)).request(method, path, headers={"Host": host})
            with connection.getresponse() as response:
                return response.status, response.read()

        wait_until(lambda: group.pipelines[0].newest_result)
        assert (address[0], encoded) == ("127.0.0.1", [])
        assert cv2.imdecode(np.frombuffer(get("/0.jpg?1")[1], np.uint8), cv2.IMREAD_UNCHANGED).shape == (64, 96, 3)
        assert json.loads(get("/status.json")[1])["cameras"][0]["name"] == camera.info.name
        assert b"onerror=alert" not in get("/")[1]
        assert b"innerHTML" not in get("/preview.js")[1]
        assert [get("/0.jpg", host)[0] for host in ("localhost.example.org", "example.org:8470", "")] == [403] * 3
        assert [get(path)[0] for path in ("/1.jpg", "/../pyproject.toml")] == [404] * 2
        assert get("/", method="POST")[0] == 501
        with pytest.raises(InputError, match="in use"):
            Preview(group, address[1])
