"""Outside tools, shared data, ports and the command line, for any test."""

import os
import random
import shutil
import socket
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"
EDGE_AGENT = [sys.executable, "-m", "edge_agent"]


def missing(reason):
    """Fail under CI, skip elsewhere."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def need_tool(name, package):
    return shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin:/sbin") or missing(
        f"needs {name}: install the package {package}"
    )


def need_module(module, package):
    return __import__(module) if find_spec(module) else missing(f"needs {package}, which has no wheel here")


def shared_file(relative):
    """Other people's data stays outside the project."""
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"needs ../shared/{relative}, which is not part of this project")
    return path


def free_port():
    # Below the ephemeral range, so that no outgoing connection takes it while a server restarts.
    while True:
        port = random.SystemRandom().randrange(10_000, 32_000)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
            return port


def wait_for(condition, timeout_s=30.0, what=""):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what or condition}"
        time.sleep(0.02)
    return result


def port_is_open(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def edge_agent(*words, timeout_s=240, **options):
    """Run the command as a user would. No input may ever produce a traceback."""
    done = subprocess.run(
        [*EDGE_AGENT, *map(str, words)], capture_output=True, text=True, timeout=timeout_s, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done
