"""A loopback TCP relay that can be pulled out like a cable, or swallow bytes like a dead radio link."""

import contextlib
import socket
import threading

from tests.support.tools import free_port


class LossyLink:
    """`swallowing` holds "up", "down" or both. A connection that lost a byte stays dead, unclosed."""

    def __init__(self, target_port):
        self.port, self._target_port = free_port(), target_port
        self.swallowing = ()
        self.swallowed_bytes = 0
        self.plugged = True
        self._ends = set()
        self._listener = socket.create_server(("127.0.0.1", self.port))

    def start(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def pull(self):
        """Hang up on both ends, and on every caller until `plugged` is set again."""
        self.plugged = False
        for end in list(self._ends):
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def stop(self):
        self.pull()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    __enter__ = start

    def __exit__(self, *_):
        self.stop()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._relay, args=self._listener.accept()[:1], daemon=True).start()

    def _relay(self, client):
        with contextlib.suppress(OSError), client, socket.socket() as server:
            self._ends.update((client, server))
            if not self.plugged:
                return
            server.connect(("127.0.0.1", self._target_port))
            for end in (client, server):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            down = threading.Thread(target=self._pump, args=(server, client, "down"), daemon=True)
            down.start()
            self._pump(client, server, "up")
            server.shutdown(socket.SHUT_RDWR)
            down.join()

    def _pump(self, source, sink, way):
        dead = False
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                if dead := dead or way in self.swallowing:
                    self.swallowed_bytes += len(data)
                else:
                    sink.sendall(data)
        if not dead:
            with contextlib.suppress(OSError):
                sink.shutdown(socket.SHUT_WR)
