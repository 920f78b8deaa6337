"""Devices, running drivers and a network that can fail, for the IEC 61850 tests."""

import contextlib
import socket
import threading

from edge_agent.config.devices import BUNDLED_PROFILES, Device, load_profile
from edge_agent.config.iec61850 import Iec61850Connection, Iec61850Profile
from edge_agent.drivers.iec61850 import Iec61850Driver
from simulators.ied import HookedServer
from tests.support import feeds
from tests.support.tools import free_port

MONITOR = "iec61850-transformer-monitor"


def ied(profile=MONITOR, name="ied", period_s=0.05, **keys):
    """`profile` is a bundled name, a path, or a table of points."""
    if isinstance(profile, dict):
        profile = Iec61850Profile(name="test", protocol="iec61850", points=profile)
    else:
        profile = load_profile(BUNDLED_PROFILES / f"{profile}.toml" if isinstance(profile, str) else profile)
    table = {"profile": "test", "host": "127.0.0.1", "port": free_port(), "timeout_s": 5.0} | keys
    return Device(name, "iec61850", Iec61850Connection(**table), profile, period_s, profile.points)


class RecordingFeed(feeds.RecordingFeed):
    def until_value(self, point, value):
        return self.until(lambda poll: poll.values.get(point) == value)

    def fresh(self):
        """A good poll that began after this call."""
        self.until(lambda poll: not poll.failure)
        return self.until(lambda poll: not poll.failure)


@contextlib.contextmanager
def started(thing):
    thing.start()
    try:
        yield thing
    finally:
        thing.stop()


@contextlib.contextmanager
def polling(device):
    feed = RecordingFeed(device)
    with started(Iec61850Driver([feed])) as feed.driver:
        yield feed


def serving(model, device, before_request=lambda client, request: None):
    """A plain server of a model, whose values the test sets by hand."""
    return started(HookedServer(model, "127.0.0.1", device.connection.port, before_request, lambda: True))


class Cable:
    """A TCP relay on loopback that can be pulled out."""

    def __init__(self, to_port):
        self.plugged = True
        self._to_port = to_port
        self._listener = socket.create_server(("127.0.0.1", free_port()))
        self.port = self._listener.getsockname()[1]
        self._ends = []

    def start(self):
        threading.Thread(target=self._accept, daemon=True).start()

    def pull(self):
        self.plugged = False
        while self._ends:
            _hang_up(self._ends.pop())

    def stop(self):
        self.pull()
        _hang_up(self._listener)

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                far = socket.socket()
                self._ends += near, far
                if not self.plugged or far.connect_ex(("127.0.0.1", self._to_port)):
                    _hang_up(near)
                    continue
                for pair in ((near, far), (far, near)):
                    pair[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._copy, args=pair, daemon=True).start()

    def _copy(self, source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(65_536):
                sink.sendall(data)
        _hang_up(sink)


def _hang_up(end):
    with contextlib.suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)
    end.close()
