"""The project as a user gets it: from a git URL, as a wheel, and with the package index turned off."""

import json
import os
import re
import shutil
import subprocess
import sys
from importlib import metadata

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.tools import ROOT, edge_agent, need_tool


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.timeout(600)
def test_an_offline_install_of_the_wheel_runs_the_demo_outside_the_checkout(tmp_path):
    need_tool("make", "make")
    broker_folder = os.path.dirname(need_tool("mosquitto", "mosquitto"))  # noqa: PTH120
    run("make", "wheels", f"WHEELS={tmp_path}/wheels", f"VENV={sys.prefix}", cwd=ROOT)
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    offline = {"PATH": f"{broker_folder}:/usr/bin:/bin", "HOME": str(tmp_path), "PIP_CONFIG_FILE": os.devnull}
    pip = [sys.executable, "-m", "pip", "--python", "venv", "install", "--no-index", "--no-compile"]
    run(*pip, "--find-links", "wheels", "edge-agent", cwd=tmp_path, env=offline)
    program = tmp_path / "venv/bin/edge-agent"
    count = json.loads(run(program, "demo", "--duration", "3", "--json", cwd=tmp_path, env=offline))
    assert count["received"] == count["made"] > 0
    folders = [file.parent.name for file in tmp_path.rglob("*.code")]
    assert set(folders) == {"built"}, "it compiled a kernel, though the wheel should have brought them all"

    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    fit = [program, "fit", "examples/site.toml", "examples/log.csv", "--transformer", "T1"]
    without_extra = subprocess.run(fit, cwd=tmp_path, env=offline, capture_output=True, text=True)
    assert without_extra.returncode == 1
    assert "Install the studies extra" in without_extra.stderr


def test_every_runtime_dependency_is_pinned():
    pinned = {
        canonicalize_name(name)
        for name in re.findall(r"^([\w.-]+)==", (ROOT / "constraints.txt").read_text(), re.M)
    }
    needed, waiting = set(), [Requirement("edge-agent[studies,iec104,dnp3]")]
    while waiting:
        parent = waiting.pop()
        for requirement in map(Requirement, metadata.requires(parent.name) or ()):
            if not requirement.marker or any(
                requirement.marker.evaluate({"extra": e}) for e in ("", *parent.extras)
            ):
                needed.add(canonicalize_name(requirement.name))
                waiting.append(requirement)
    assert len(needed) > 10
    assert needed <= pinned


def test_the_demo_tells_its_story_on_amqtt_where_there_is_no_mosquitto():
    done = edge_agent("demo", "--duration", "12", "--speed", "7200", env={**os.environ, "PATH": ""})
    assert done.returncode == 0, done.stdout + done.stderr
    for words in (
        "amqtt",
        "Page: http://127.0.0.1:",
        "overload",
        "Hot spot is",
        "broker outage",
        "Missing: 0.",
    ):
        assert words in done.stdout
    assert "\x1b" not in done.stdout
