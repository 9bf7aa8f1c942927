"""The manual's examples, the layers, and the list of packages."""

import ast
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from shutterwise import core, drivers
from shutterwise.app.cli import main
from shutterwise.app.commands.parsing import _COMMANDS, parse

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FOLDERS = ("app", "assets", "core", "docs", "drivers")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    """Commands in `text` blocks need a camera or a cluster, and are only parsed."""
    monkeypatch.chdir(tmp_path)
    text = page.read_text()
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, {})
        elif language == "ini":
            Path("settings.txt").write_text(code)
        for line in re.findall(r"^shutterwise(.*)", code, re.MULTILINE):
            words = shlex.split(line.partition("|")[0], comments=True)
            assert main(words) == 0 if language == "sh" else parse(words).run
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", text):
        assert (page.parent / target).is_file()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in (page.parent / target).read_text().lower()


@pytest.mark.parametrize("name", ["", *_COMMANDS])
def test_each_help_ends_in_examples_that_parse(name, capsys):
    with pytest.raises(SystemExit):
        main([*name.split(), "--help"])
    lines = capsys.readouterr().out.partition("\nexamples:\n")[2].splitlines()
    assert len(lines) >= 4
    for line in lines[1::2]:
        assert parse(shlex.split(line.partition("|")[0])[1:]).run


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("core", r"shutterwise|PySide6|pyqtgraph|av$|harvesters|pathlib"),
        ("drivers", r"shutterwise\.app|PySide6|pyqtgraph"),
        ("app", r"PySide6|pyqtgraph"),
    ],
)
def test_layers_import_only_what_they_may(folder, forbidden):
    for file in (ROOT / folder).rglob("*.py"):
        nodes = list(ast.walk(ast.parse(file.read_text())))
        names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
        names += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and not node.level]
        assert file.parent.name == "viewer" or not [name for name in names if re.match(forbidden, name)], file


def test_one_module_alone_deletes_and_renames():
    files = [file for folder in FOLDERS for file in (ROOT / folder).rglob("*.py")]
    pattern = r"\.(unlink|rmdir|rmtree|rename)\(|\b(os\.(remove|replace)|shutil\.move|draft\.replace)\("
    assert [file.name for file in files if re.search(pattern, file.read_text())] == ["replacing.py"]


def test_every_folder_goes_into_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {file.parent.relative_to(ROOT) for folder in FOLDERS for file in (ROOT / folder).rglob("*.py")}
    assert set(listed) == {".".join(("shutterwise", *folder.parts)) for folder in found}


def test_the_floors_of_core_import_only_from_below():
    floors = ["colour", "vectors", "planes", "motion", "noise", "exposure", "analysis", "finishing", "methods"]
    for file in (ROOT / "core").glob("*/**/*.py"):
        parts = file.relative_to(ROOT / "core").parts
        nodes = [node for node in ast.walk(ast.parse(file.read_text())) if isinstance(node, ast.ImportFrom)]
        imported = {(node.module or "").split(".")[0] for node in nodes if node.level == len(parts)}
        assert not imported & {"chain", "denoiser", "warmup", *floors[floors.index(parts[0]) + 1 :]}, file


@pytest.mark.parametrize("package", [core, drivers])
def test_every_public_name_is_found(package):
    assert [getattr(package, name).__name__ for name in package.__all__] == package.__all__
    assert set(package.__all__) <= set(dir(package))
    assert not hasattr(package, "Pattern")


def test_a_cameras_child_process_starts_without_the_denoiser():
    program = "import sys, shutterwise.drivers.genicam.host; sys.exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-P", "-c", program], check=True)
