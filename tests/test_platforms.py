"""What differs on other computers, with stand-ins for them."""

import ctypes
import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from packaging.requirements import Requirement

from shutterwise.app.cli import main
from shutterwise.drivers import open_footage
from shutterwise.drivers.files.disk import sync
from shutterwise.drivers.genicam.gentl import Producer

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]


@pytest.mark.parametrize(
    ("machine", "has_qt"), [("x86_64", True), ("AMD64", True), ("arm64", True), ("aarch64", True), ("armv7l", False)]
)
def test_qt_is_asked_for_where_it_has_a_wheel_and_may_be_an_older_one(machine, has_qt):
    (qt,) = (needed for needed in map(Requirement, PROJECT["dependencies"]) if needed.name.startswith("PySide6"))
    assert qt.marker.evaluate({"platform_machine": machine}) == has_qt
    assert "6.8.0.2" in qt.specifier


def test_without_qt_a_recording_is_made_and_the_viewer_says_what_it_lacks(tmp_path):
    program = """if True:
        import sys
        sys.modules.update(PySide6=None, pyqtgraph=None)
        from shutterwise.app.cli import main
        print(main("record take --camera sim --size 64x48 --frames 2".split()), main([]))"""
    ran = subprocess.run(
        [sys.executable, "-P", "-c", program], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert ran.stdout.split()[-2:] == ["0", "1"]
    assert "the viewer needs PySide6" in ran.stderr


def test_a_producer_whose_libraries_are_on_the_path_is_not_rejected(make_rig, monkeypatch):
    def windows_loader(path, winmode=None):
        if winmode not in (0, 8):
            raise FileNotFoundError("Could not find module (or one of its dependencies)")

    monkeypatch.setattr(ctypes, "CDLL", windows_loader)
    for unplugged, count in ((0, 1), (1, 0)):
        producer = Producer(make_rig(UNPLUGGED=unplugged).cti)
        assert len(producer.cameras()) == count
        producer.close()


@pytest.mark.parametrize("suffix", [".png", ".pgm", ".tif"])
def test_opencv_is_never_given_a_path(tmp_path, monkeypatch, suffix):
    """On Windows it cannot open one outside the code page."""
    pixels = np.random.default_rng(0).integers(0, 4096, (16, 24), np.uint16)
    (path := tmp_path / f"\u7d30\u80de{suffix}").write_bytes(cv2.imencode(suffix, pixels)[1])
    decode, decoded = cv2.imdecode, []
    monkeypatch.setattr(cv2, "imdecode", lambda data, flags: decoded.append(data) or decode(data, flags))
    for name in ("imread", "imreadmulti", "imwrite", "VideoCapture"):
        monkeypatch.delattr(cv2, name)
    np.testing.assert_array_equal([frame.pixels for frame in open_footage(path)], [pixels])
    assert bool(decoded) == (suffix != ".tif")
    assert main(["denoise", str(path), str(tmp_path / "\u51fa\u529b"), "--sigma", "5"]) == 0


def test_a_description_that_another_program_has_open_is_replaced_when_it_lets_go(tmp_path, monkeypatch):
    replace, tries = Path.replace, []

    def as_on_windows(new, path):
        tries.extend([path] * (Path(path).name == "recording.json" and Path(path).exists()))
        if Path(path).name == "recording.json" and len(tries) % 3:
            raise PermissionError(13, "Access is denied")
        return replace(new, path)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    assert main(["record", str(tmp_path / "take"), "--camera", "sim", "--size", "64x48", "--frames", "2"]) == 0
    assert len(tries) >= 3
    assert json.loads((tmp_path / "take/recording.json").read_text())["complete"]


@pytest.mark.parametrize(("is_supported", "expected"), [(True, ["full"]), (False, ["plain"])])
def test_on_macos_the_drive_itself_is_asked_to_write(tmp_path, monkeypatch, is_supported, expected):
    def control(descriptor, command):
        if not is_supported or command != 51:
            raise OSError(45, "Operation not supported")
        calls.append("full")

    calls = []
    (path := tmp_path / "file").touch()
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "fcntl", SimpleNamespace(fcntl=control, F_FULLFSYNC=51))
        patch.setattr(os, "fsync", lambda descriptor: calls.append("plain"))
        patch.setattr(sys, "platform", "darwin")
        sync(path)
    assert calls == expected
