"""For `run.cmd`: installs the checkout into its `.venv`, unless that has been done since `pyproject.toml` changed."""

import subprocess
import sys
import venv
import zlib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def main() -> None:
    folder = ROOT / ".venv"
    python, stamp, log = folder / "Scripts" / "python.exe", folder / "installed", folder / "install.log"
    wanted = str(zlib.crc32(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()))
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"run: installing into {folder}, which takes a minute the first time", file=sys.stderr)
    if Path(sys.prefix).resolve() != folder:  # it has no Python that works
        venv.create(folder, clear=True, with_pip=True)
    with log.open("wb") as lines:
        status = subprocess.call([python, "-m", "pip", "install", "--editable", ROOT], stdout=lines, stderr=lines)
    if status:
        sys.exit("\n".join(log.read_text(errors="replace").splitlines()[-20:]))
    stamp.write_text(wanted)


if __name__ == "__main__":
    main()
