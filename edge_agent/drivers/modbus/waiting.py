"""Waiting for many devices at once, with few wake-ups and few timers."""

import asyncio
import selectors
import time

from edge_agent.drivers.modbus.framing import NoReply

_MANY_CONNECTIONS = 10
_GATHER_S = 0.002


class GatheringSelector(selectors.DefaultSelector):
    """At a large site, lets replies gather for a moment: a wake-up for each costs more than reading it."""

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None or timeout <= _GATHER_S or len(self.get_map()) < _MANY_CONNECTIONS:
            return super().select(timeout)
        time.sleep(_GATHER_S)
        return super().select(timeout - _GATHER_S)


class Timeouts:
    """Those of all the requests under way, on one timer."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._watched: dict[asyncio.Future[bytes], tuple[float, float]] = {}  # when due, and after how long
        self._timer: asyncio.TimerHandle | None = None

    def watch(self, reply: asyncio.Future[bytes], timeout_s: float) -> None:
        due_s = self._loop.time() + timeout_s
        self._watched[reply] = due_s, timeout_s
        if self._timer is None or due_s < self._timer.when():
            self._set_timer(due_s)

    def forget(self, reply: asyncio.Future[bytes]) -> None:
        self._watched.pop(reply, None)
        if not self._watched:
            self._set_timer(None)

    def _set_timer(self, due_s: float | None) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = None if due_s is None else self._loop.call_at(due_s, self._expire)

    def _expire(self) -> None:
        now_s = self._loop.time()
        for reply, (due_s, timeout_s) in list(self._watched.items()):
            if due_s <= now_s:
                del self._watched[reply]
                # After one more look at the line: it may be this process that was slow, and not the device.
                self._loop.call_later(0, _give_up, reply, timeout_s)
        self._set_timer(min((due_s for due_s, _ in self._watched.values()), default=None))


def _give_up(reply: asyncio.Future[bytes], timeout_s: float) -> None:
    if not reply.done():
        reply.set_exception(NoReply(f"no reply within {timeout_s:.3g} s"))
