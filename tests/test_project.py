"""The manual's examples, the layers, and the list of packages."""

import ast
import re
import shlex
import subprocess
import sys
import tomllib
from importlib.util import resolve_name
from pathlib import Path

import pytest

from shutterwise import core, drivers
from shutterwise.app.cli import main
from shutterwise.app.commands.parsing import _COMMANDS, parse

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FOLDERS = ("app", "assets", "core", "docs", "drivers")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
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


def imports_of(source, folder):
    """Full names, also of relative imports and of what `from` takes."""
    package = ".".join(("shutterwise", *folder.parts))
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def importers(folder, forbidden):
    files = (file.relative_to(ROOT) for file in (ROOT / folder).rglob("*.py"))
    imports = ((file, name) for file in files for name in imports_of((ROOT / file).read_text(), file.parent))
    return {file for file, name in imports if re.match(rf"({forbidden})\b", name)}


def test_relative_imports_are_resolved():
    found = imports_of("from ...drivers import x\nfrom .. import methods", Path("core/noise"))
    assert list(found) == ["shutterwise.drivers.x", "shutterwise.core.methods"]


def test_layers_import_only_what_they_may():
    assert not importers("core", r"shutterwise\.(app|drivers)|tools|PySide6|pyqtgraph|av|harvesters")
    assert importers("core", "pathlib") == {Path("core/vectors/compiling/store.py")}
    assert not importers("drivers", r"shutterwise\.app|tools|PySide6|pyqtgraph")
    assert {file.parent.name for file in importers("app", "PySide6|pyqtgraph")} == {"viewer"}
    assert not importers("app", "tools")


def test_one_module_alone_deletes_and_renames():
    files = [file for folder in FOLDERS for file in (ROOT / folder).rglob("*.py")]
    pattern = r"\.(unlink|rmdir|rmtree|rename)\(|\b(os\.(remove|replace)|shutil\.move|draft\.replace)\("
    assert [file.name for file in files if re.search(pattern, file.read_text())] == ["replacing.py"]


def test_every_folder_goes_into_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {file.parent.relative_to(ROOT) for folder in FOLDERS for file in (ROOT / folder).rglob("*.py")}
    assert set(listed) == {".".join(("shutterwise", *folder.parts)) for folder in found}


def test_the_floors_of_core_import_only_from_below():
    floors = [
        "colour",
        "vectors",
        "planes",
        "motion",
        "noise",
        "exposure",
        "stacking",
        "analysis",
        "finishing",
        "methods",
    ]
    for number, floor in enumerate(floors):
        above = "|".join(["chain", "denoiser", "warmup", *floors[number + 1 :]])
        assert not importers(f"core/{floor}", rf"shutterwise\.core\.({above})")
    assert importers("core/methods", r"shutterwise\.core\.vectors")


@pytest.mark.parametrize("package", [core, drivers])
def test_every_public_name_is_found(package):
    assert [getattr(package, name).__name__ for name in package.__all__] == package.__all__
    assert set(package.__all__) <= set(dir(package))
    assert not hasattr(package, "Pattern")


def test_a_cameras_child_process_starts_without_the_denoiser():
    program = "import sys, shutterwise.drivers.genicam.host; sys.exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-P", "-c", program], check=True)
