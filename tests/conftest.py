import os
import signal
import subprocess
import threading
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import settings

from shutterwise.app import prepare
from shutterwise.drivers import opening
from shutterwise.drivers.genicam import discovery
from tests.rigs import producer

settings.register_profile("quick", max_examples=60, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")
os.environ[discovery.ARAVIS_VARIABLE] = "off"  # it searches the network; only tests in a namespace turn it on
# Under `nohup` the programs that tests start would ignore a hang-up too. A handler is not inherited.
if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is signal.SIG_IGN:
    signal.signal(signal.SIGHUP, lambda *_: None)


@pytest.fixture(autouse=True)
def alone(monkeypatch, tmp_path_factory):
    """No test sees the user's settings, producers or webcams."""
    monkeypatch.setenv("SHUTTERWISE_HOME", str(tmp_path_factory.mktemp("home")))
    monkeypatch.delenv(discovery.PATH_VARIABLE, raising=False)
    monkeypatch.setattr(discovery, "_VENDOR_FILES", {})
    monkeypatch.setattr(opening, "find_webcams", dict)


@pytest.fixture(scope="session")
def kernels():
    """Without them, a camera's first frames would be neither metered nor denoised."""
    prepare()


def child_processes():
    found = set()
    for thread in Path("/proc/self/task").glob("*"):
        with suppress(FileNotFoundError, ProcessLookupError):  # the thread has just ended
            found.update((thread / "children").read_text().split())
    return found


@pytest.fixture
def leaves_nothing():
    """Fails a test that leaves a thread or a process behind."""
    threads, children = set(threading.enumerate()), child_processes()
    yield
    assert [thread.name for thread in set(threading.enumerate()) - threads] == []
    assert child_processes() - children == set()


@pytest.fixture(scope="session")
def rig_cti(tmp_path_factory):
    return producer.build(tmp_path_factory.mktemp("producer"))


@pytest.fixture
def make_rig(rig_cti, tmp_path, monkeypatch):
    monkeypatch.setenv("RIG_FILE", str(tmp_path / "registers"))
    return lambda *family, **registers: producer.Rig(rig_cti, tmp_path / "registers", *family, **registers)


@pytest.fixture(scope="session")
def display():
    """A virtual screen. It ends by itself with its last client, because Qt cannot outlive its screen."""
    reader, writer = os.pipe()
    command = ["Xvfb", "-displayfd", str(writer), "-screen", "0", "1920x1080x24", "-nolisten", "tcp", "-terminate"]
    server = subprocess.Popen(command, pass_fds=[writer], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    os.close(writer)
    with os.fdopen(reader) as pipe:
        os.environ.update(DISPLAY=f":{pipe.readline().strip()}", QT_QPA_PLATFORM="xcb")
    return server


@pytest.fixture(scope="session")
def qapp_args(display):
    return ["shutterwise"]
