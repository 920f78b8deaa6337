"""Real processes to measure: simulators, Mosquitto, and the agent with all its children."""

import json
import os
import socket
import subprocess
import time
import urllib.request
from contextlib import contextmanager, suppress
from http.client import IncompleteRead

import psutil

from edge_agent.config.site import load_site
from tests.support.running import agent_process
from tests.support.tools import EDGE_AGENT, port_is_open, wait_for


@contextmanager
def simulators(site_path, *options):
    ports = {device.connection.port for device in load_site(site_path).devices.values()}
    with subprocess.Popen(
        [*EDGE_AGENT, "simulate", site_path, *options], stderr=subprocess.DEVNULL
    ) as process:
        try:
            wait_for(lambda: all(map(port_is_open, ports)), what="the simulators")
            yield
        finally:
            process.terminate()


def failed_polls(snapshot):
    return sum(device["failed_polls"] for device in snapshot["devices"].values())


class Running:
    def __init__(self, process, site_path, start_s):
        self.process, self.start_s = psutil.Process(process.pid), start_s
        self._url = f"http://127.0.0.1:{load_site(site_path).web.port}"

    def total(self, measure):
        total = measure(self.process)
        for child in self.process.children(recursive=True):
            with suppress(psutil.NoSuchProcess):  # a worker that is being replaced
                total += measure(child)
        return total

    def cpu_s(self):
        return self.total(lambda process: sum(process.cpu_times()[:2]))

    def resident_mib(self):
        return self.total(lambda process: process.memory_info().rss) / 2**20

    def snapshot(self, route="site"):
        def ask():
            # A reload takes the page away for a moment, even in the middle of a reply.
            with (
                suppress(OSError, IncompleteRead),
                urllib.request.urlopen(f"{self._url}/api/v1/{route}") as reply,
            ):
                return json.load(reply)

        return wait_for(ask, what="the page")


@contextmanager
def running_agent(site_path, command=EDGE_AGENT):
    """Waits for READY=1, which follows the first sample."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("")
        manager.settimeout(180)
        environment = {**os.environ, "NOTIFY_SOCKET": "@" + manager.getsockname()[1:].decode()}
        began_s = time.monotonic()
        with agent_process(site_path, command, env=environment) as process:
            assert manager.recv(4096).startswith(b"READY=1")
            yield Running(process, site_path, time.monotonic() - began_s)
