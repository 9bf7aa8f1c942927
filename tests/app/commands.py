"""Running the command line, in this process or as one of its own."""

import subprocess
import sys

from shutterwise.app.cli import main

SMALL = "--camera sim --size 160x128"
_NO_NOHUP = "import signal; signal.signal(signal.SIGHUP, signal.SIG_DFL)"  # even if the tests run under nohup


def run(line):
    try:
        return main(line.split())
    except SystemExit as stop:
        return stop.code


def start(line, first="", **options):
    """`first` is Python to run before the command."""
    code = f"{_NO_NOHUP}\n{first}\nimport sys\nfrom shutterwise.app.cli import main\nsys.exit(main())"
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.Popen(
        [sys.executable, "-c", code, *line.split()], text=True, start_new_session=True, **streams | options
    )
