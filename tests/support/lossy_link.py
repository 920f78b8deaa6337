"""A loopback TCP relay that can swallow bytes, as a dead radio link or a firewall does."""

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
        self._listener = socket.create_server(("127.0.0.1", self.port))
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._relay, args=self._listener.accept()[:1], daemon=True).start()

    def _relay(self, client):
        with (
            contextlib.suppress(OSError),
            client,
            socket.create_connection(("127.0.0.1", self._target_port)) as server,
        ):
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
