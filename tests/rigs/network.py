"""A network namespace with nothing but loopback. Only there do tests let Aravis and ROS look for peers."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from shutterwise.drivers.genicam.discovery import ARAVIS_VARIABLE

_HOLD = """
import ctypes, fcntl, socket, struct, sys
assert [name for _, name in socket.if_nameindex()] == ["lo"], "it has other interfaces than loopback"
fcntl.ioctl(socket.socket(), 0x8914, struct.pack("16sH22x", b"lo", 1))  # SIOCSIFFLAGS, IFF_UP
assert ctypes.CDLL(None).mount(b"tmpfs", b"/dev/shm", b"tmpfs", 0, None) == 0, "no shared memory of its own"
ctypes.CDLL("libaravis-0.8.so.0")
print("ready", flush=True)
sys.stdin.read()
"""
_PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}


class Network(ExitStack):
    """Skips the test if it cannot be made. What was started in it ends with it."""

    def __init__(self):
        super().__init__()
        as_user = os.geteuid() != 0
        try:
            command = ["unshare", "--net", "--mount", *["--map-root-user"] * as_user, sys.executable, "-c", _HOLD]
            holder = self.enter_context(subprocess.Popen(command, stderr=subprocess.STDOUT, **_PIPES))
        except FileNotFoundError:
            pytest.skip("no network namespace for the tests with Aravis: `unshare` is missing")
        if (said := holder.stdout.readline()) != "ready\n":
            said = (said + holder.stdout.read()).strip().splitlines()[-1]
            self.close()
            pytest.skip(f"no network namespace with Aravis for its tests: {said}")
        self._enter = [
            "nsenter",
            f"--target={holder.pid}",
            "--net",
            "--mount",
            *["--user", "--preserve-credentials"] * as_user,
        ]

    def start(self, *arguments, python=sys.executable, **options):
        """Python, with these arguments."""
        command = [*self._enter, f"--wd={Path.cwd()}", python, "-P", *map(str, arguments)]
        process = self.enter_context(
            subprocess.Popen(command, env=os.environ | {ARAVIS_VARIABLE: ""}, **_PIPES | options)
        )
        self.callback(process.kill)
        return process

    def shutterwise(self, *arguments):
        return self.start("-m", "shutterwise.app", *arguments, stderr=subprocess.STDOUT)


class FakeCamera:
    def __init__(self, network, lost_share=0.0):
        self._process = network.start(Path(__file__).with_name("fake_gige.py"), lost_share)
        self.history()

    def history(self):
        """The values that each of its registers has had, in order."""
        print(file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def switch_off(self):
        self._process.kill()
        self._process.wait()
