"""The outside programs and data that tests rely on."""

import os
import shutil
import socket
import subprocess
import sys
import time
from itertools import cycle, islice
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
AA = [sys.executable, "-m", "aa"]

# Parallel test processes each take their ports from a range of their own.
_lane = int(os.environ.get("PYTEST_XDIST_WORKER", str(os.getpid())).removeprefix("gw")) % 12
_ports = cycle(range(20000 + _lane * 1000, 21000 + _lane * 1000))


def missing(what):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")


def tool(name):
    return shutil.which(name) or shutil.which(name, path="/usr/sbin") or missing(name)


def installed(path):
    return Path(path) if Path(path).exists() else missing(path)


def public_data(name):
    """Third parties' texts and data are not in the repository."""
    folder = os.environ.get("AA_PUBLIC_DATA") or pytest.skip("$AA_PUBLIC_DATA is not set")
    return installed(Path(folder, name))


def run(*command, check=True, **options):
    options = {"capture_output": True, "text": True, "timeout": 300} | options
    done = subprocess.run([str(part) for part in command], check=False, **options)
    assert not check or done.returncode == 0, (done.stdout, done.stderr)
    return done


def free_port():
    """Below the ephemeral range, so that no outgoing connection takes it in the meantime."""
    for port in islice(_ports, 1000):
        try:
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            continue
        return port
    raise AssertionError("no free port")


def listening(port, host="127.0.0.1"):
    with socket.socket() as probe:
        return probe.connect_ex((host, port)) == 0


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return result


class Daemon:
    """A server process on a loopback port."""

    def __init__(self, command, port, log, host="127.0.0.1", **options):
        self.command, self.port, self.log, self.options = command, port, log, options
        self.host, self.process = host, None

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                [str(part) for part in self.command], stdout=log, stderr=log, **self.options
            )
        eventually(lambda: listening(self.port, self.host) or self.process.poll() is not None, 240)
        assert self.process.poll() is None, self.log.read_text()
        return self

    def stop(self):
        self.process.terminate()
        try:
            return self.process.wait(20)
        finally:
            self.kill()

    def children(self):
        pid = self.process.pid
        return sorted(map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split()))

    def logged(self, text):
        return eventually(lambda: text in self.log.read_text())

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()


def redis_server(folder, *options):
    port = free_port()
    command = [tool("redis-server"), "--bind", "127.0.0.1", "--port", port, "--dir", folder]
    return Daemon([*command, "--save", "", *options], port, folder / "redis.log")
