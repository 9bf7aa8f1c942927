import json
import subprocess
import sys
import threading
from contextlib import ExitStack

import numpy as np
import pytest
import tifffile

from shutterwise.app.cli import main
from tests.footage import noisy, pan, wait_until


@pytest.fixture
def cluster(tmp_path):
    """The address of a scheduler on loopback, and its two workers."""
    with ExitStack() as stack:

        def start(*words):
            command = [
                sys.executable,
                "-m",
                "dask",
                *words,
                "--host",
                "127.0.0.1",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
            ]
            process = stack.enter_context(
                subprocess.Popen(
                    [*command, "--scheduler-file", tmp_path / "scheduler.json"], cwd=tmp_path, stderr=subprocess.DEVNULL
                )
            )
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        workers = [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        wait_until(lambda: (file := tmp_path / "scheduler.json").exists() and file.read_text().endswith("}"))
        yield json.loads((tmp_path / "scheduler.json").read_text())["address"], workers


def test_a_cluster_that_loses_a_worker_gives_the_single_machines_result(tmp_path, cluster):
    address, workers = cluster
    tifffile.imwrite(tmp_path / "in.tif", noisy(pan(400, (96, 64), (0.9, 0.1)), 12))
    common = ["denoise", str(tmp_path / "in.tif"), "--sigma", "12", "--param", "restart=on"]
    assert main([*common, str(tmp_path / "single.tif")]) == 0

    def kill_one_midway():
        wait_until(lambda: list(tmp_path.glob("*.partial/128-*")))
        workers[0].kill()

    killer = threading.Thread(target=kill_one_midway)
    killer.start()
    assert main([*common, str(tmp_path / "spread.tif"), "--scheduler", address, "--chunk-frames", "64"]) == 0
    killer.join()
    assert workers[0].wait(5) == -9
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "spread.tif"), tifffile.imread(tmp_path / "single.tif"))
    assert not list(tmp_path.glob("*.partial"))


def test_without_dask_the_message_says_what_to_install(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    tifffile.imwrite(tmp_path / "in.tif", np.zeros((16, 16), np.uint8))
    assert main(["denoise", str(tmp_path / "in.tif"), str(tmp_path / "out.tif"), "--scheduler", "127.0.0.1:1"]) == 1
    assert "dask[distributed]" in capsys.readouterr().err
