"""What a test may find lacking on Windows. Elsewhere nothing is skipped."""

import shutil
import sys

import pytest

IS_WINDOWS = sys.platform == "win32"


def program(name):
    if IS_WINDOWS and not shutil.which(name):
        pytest.skip(f"there is no {name}")
    return name


def needs_link(link):
    if IS_WINDOWS and not link.is_symlink():
        pytest.skip("symbolic links do not work here")
