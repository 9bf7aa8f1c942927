"""Sets the emulated computers up. That needs the network; nothing that runs on them has one."""

import os
import shlex
import shutil
import subprocess
import sys
import tomllib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
_PYTHON = "3.11"
_QT = "PySide6-Essentials==6.8.0.2"  # later ones need a library that Wine 8 lacks, and a newer C library on ARM
_ARM_WHEELS = [f"manylinux{glibc}_aarch64" for glibc in ("2014", *(f"_2_{minor}" for minor in range(17, 36)))]
_ARM_CPU = "cortex-a76"  # of a Raspberry Pi 5


class Machine(NamedTuple):
    """`python` starts its Python, and `shutterwise` the program, in a `checkout` of its own."""

    python: Sequence[str | Path]
    shutterwise: Sequence[str | Path]
    checkout: Path
    environment: dict[str, str]

    def run(self, *command: str | Path, log: Path) -> bool:
        environment = os.environ | {"QT_QPA_PLATFORM": "offscreen", "SHUTTERWISE_ARAVIS": "off"} | self.environment
        for name in ("DISPLAY", "OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
            environment.pop(name, None)
        with log.open("ab") as lines:
            # Wine's programs cannot append to a file of ours, but they can write to a pipe.
            ending = "wineserver -k" if "WINEPREFIX" in self.environment else ":"
            script = f'set -o pipefail; (trap "{ending} || :" EXIT; "$@") 2>&1 </dev/null | cat'
            unshare = "unshare", "-n", *(["--map-current-user"] if os.getuid() else [])
            whole = [*unshare, "bash", "-c", script, "-", *command]
            return subprocess.call(whole, cwd=self.checkout, env=environment, stdout=lines) == 0


def this_computer(folder: Path) -> Machine:
    return _with_python(Path(sys.executable), _checkout(folder), {})


def windows(folder: Path) -> Machine:
    """It is installed by `run.cmd`, from wheels that are fetched first."""
    python = _conda_python(folder, "win-64")
    shutil.rmtree(python / "lib", ignore_errors=True)  # beside "Lib", it would confuse Wine
    wanted = *_requirements(), "colorama", "setuptools"  # pip judges markers by this computer
    _pip("download", "--dest", folder / "wheels", "--platform", "win_amd64", *wanted)
    environment = {
        "WINEPREFIX": str(folder / "wine"),
        "WINEDEBUG": "-all",
        "WINEPATH": f"Z:{python};Z:{python}/Library/bin",
        "WINEDLLOVERRIDES": "ucrtbase=n,b;mscoree,mshtml=;winemenubuilder.exe,winedbg.exe=d",  # NumPy needs Microsoft's
        "LC_ALL": "C.UTF-8",
        "PIP_NO_INDEX": "1",
        "PIP_FIND_LINKS": f"Z:{folder}/wheels",
        "PIP_CONFIG_FILE": "nul",
    }
    checkout, log = _checkout(folder), folder / "setup.log"
    own = "wine", checkout / ".venv/Scripts/python.exe"
    machine = Machine(own, ("wine", "cmd", "/c", "run.cmd"), checkout, environment)
    steps: list[Sequence[str | Path]] = [("wine", "winecfg", "-v", "win10"), (*machine.shutterwise, "--version")]
    steps += [(*own, "-m", "pip", "install", *_test_tools())]
    if not all(machine.run(*step, log=log) for step in steps):
        raise SystemExit(f"Windows could not be set up: see {log}")
    return machine


def arm64(folder: Path) -> Machine:
    python = _conda_python(folder, "linux-aarch64", "libglib", "fontconfig", "dbus", "xorg-libx11", "zstd")
    packages, platforms = python / f"lib/python{_PYTHON}/site-packages", [f"--platform={each}" for each in _ARM_WHEELS]
    if not (packages / "numba").exists():
        _pip("install", "--target", packages, *platforms, *_requirements())
    _pip("install", "--target", packages, "--upgrade", "--no-deps", checkout := _checkout(folder))
    for_qt = f"LD_LIBRARY_PATH={python}/lib:{_debian_libraries(folder / 'debian')}"
    qemu = "qemu-aarch64", "-L", "/usr/aarch64-linux-gnu", "-cpu", _ARM_CPU, "-E", for_qt
    # Under qemu, LLVM would read this computer's /proc/cpuinfo.
    numba = {"NUMBA_CPU_NAME": _ARM_CPU, "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(folder / "kernels")}
    return _with_python(_emulated(qemu, python / f"bin/python{_PYTHON}", "arm64"), checkout, numba)


def no_avx(folder: Path) -> Machine:
    """Its cache is prepared here, for two levels, and then moved. It must take the lower one."""
    shutil.rmtree(made := folder / "prepared", ignore_errors=True)
    if (kernels := folder / "kernels").exists():
        kernels.rename(made)
    for level in ("x86-64-v2", "x86-64-v3"):
        wanted = "--level", level, "--method", "live", "--method", "best", "--pixel-format", "BayerRG12"
        subprocess.run([sys.executable, "-P", "-m", "shutterwise.app", "prepare", made, *wanted], check=True)
    made.rename(kernels)
    python = _emulated(("qemu-x86_64", "-cpu", "Nehalem"), Path(sys.executable), "no-avx")
    return _with_python(python, _checkout(folder), {"NUMBA_CACHE_DIR": str(kernels)})


MACHINES: dict[str, Callable[[Path], Machine]] = {"windows": windows, "arm64": arm64, "no-avx": no_avx}


def _with_python(python: Path, checkout: Path, environment: dict[str, str]) -> Machine:
    return Machine([python], [python, "-P", "-m", "shutterwise.app"], checkout, environment)


def _emulated(qemu: Sequence[str], python: Path, name: str) -> Path:
    """A script that Python takes for itself, so that the processes which it starts are emulated too."""
    script = python.with_name(f"python-{name}")
    script.write_text(f'#!/bin/sh\nexec {shlex.join(qemu)} -0 "$0" {shlex.quote(str(python))} "$@"\n')
    script.chmod(0o755)
    return script


def _checkout(folder: Path) -> Path:
    """A copy of the files as they are now. What git ignores there, such as an installation, stays."""
    command = "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"
    listed = subprocess.check_output(command, cwd=ROOT, text=True).split("\0")
    names, checkout = {Path(name) for name in listed if (ROOT / name).is_file()}, folder / "checkout"
    for top in {"build", *(name.parts[0] for name in names)}:
        for file in (checkout / top).rglob("*.py"):
            file.unlink()
    for name in names:
        (checkout / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(ROOT / name, checkout / name)
    return checkout


def _conda_python(folder: Path, platform: str, *libraries: str) -> Path:
    if not (python := folder / "python").exists():
        if not shutil.which("micromamba"):
            raise SystemExit("micromamba is needed, to fetch the Python of another system")
        places = "--root-prefix", folder / "mamba", "--prefix", python
        wanted = "--platform", platform, "--override-channels", "--channel", "conda-forge", f"python={_PYTHON}"
        subprocess.run(["micromamba", "create", "--yes", "--quiet", *places, *wanted, *libraries], check=True)
    return python


def _debian_libraries(folder: Path) -> Path:
    """More that Qt needs on ARM64. apt gets a state of its own, so this computer's stays as it is."""
    if not (libraries := folder / "usr/lib/aarch64-linux-gnu").exists():
        (folder / "lists/partial").mkdir(parents=True, exist_ok=True)
        settings = "APT::Architecture=arm64", "APT::Architectures=arm64", f"Dir::State::Lists={folder}/lists"
        settings_too = f"Dir::Cache={folder}", "Dir::State::status=/dev/null", "APT::Sandbox::User=root"
        apt = "apt-get", "-qq", *(f"--option={each}" for each in (*settings, *settings_too))
        for words in (["update"], ["download", "libegl1", "libgl1", "libglvnd0", "libglx0", "libxkbcommon0"]):
            subprocess.run([*apt, *words], cwd=folder, check=True)
        for package in folder.glob("*.deb"):
            subprocess.run(["dpkg-deb", "--extract", package, folder], check=True)
    return libraries


def _project() -> dict[str, list[str]]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    return {"": project["dependencies"], **project["optional-dependencies"]}


def _test_tools() -> list[str]:
    return [each for each in _project()["test"] if each.startswith(("pytest", "hypothesis"))]


def _requirements() -> list[str]:
    return [*_project()[""], *_test_tools(), _QT]


def _pip(command: str, *arguments: str | Path) -> None:
    options = "-qq", "--only-binary=:all:", "--python-version", _PYTHON
    subprocess.run([sys.executable, "-m", "pip", command, *options, *arguments], check=True)
