"""Retained topics, of which only the newest message matters."""

import math
import threading
from typing import NamedTuple

from edge_agent.uplink.link import Refusal
from edge_agent.uplink.session import FIRST_RETRY_S


class Notice(NamedTuple):
    topic: str
    payload: bytes


class _Refused(NamedTuple):
    refusal: Refusal
    tries: int
    due_s: float


class Retained:
    """`put` and `problem` may be called from any thread."""

    def __init__(self, retry_max_s: float) -> None:
        self._retry_max_s = retry_max_s
        self._lock = threading.Lock()
        self._newest: dict[str, bytes] = {}
        self._unsent: dict[str, None] = {}  # a set that keeps its order
        self._refused: dict[str, _Refused] = {}

    def put(self, topic: str, payload: bytes) -> None:
        with self._lock:
            self._newest[topic] = payload
            self._unsent[topic] = None

    def resend_all(self) -> None:
        """The broker may be another one, or have forgotten."""
        with self._lock:
            self._unsent = dict.fromkeys(self._newest)

    def peek(self, now_s: float) -> Notice | None:
        if self._unsent:
            with self._lock:
                for topic in self._unsent:
                    if topic not in self._refused or self._refused[topic].due_s <= now_s:
                        return Notice(topic, self._newest[topic])
        return None

    def take(self, notice: Notice) -> None:
        with self._lock:
            del self._unsent[notice.topic]
            if self._newest[notice.topic] is not notice.payload:
                self._unsent[notice.topic] = None

    def answer(self, notice: Notice, refusal: Refusal | None, now_s: float) -> None:
        with self._lock:
            before = self._refused.pop(notice.topic, None)
            if refusal:
                tries = before.tries + 1 if before else 1
                delay_s = min(FIRST_RETRY_S * 2 ** min(tries, 20), self._retry_max_s)
                self._refused[notice.topic] = _Refused(refusal, tries, now_s + delay_s)
                self._unsent[notice.topic] = None

    def next_try_s(self, now_s: float) -> float:
        return min((r.due_s for r in self._refused.values() if r.due_s > now_s), default=math.inf)

    def problem(self) -> str | None:
        with self._lock:
            for topic, refused in sorted(self._refused.items()):
                if refused.tries > 1:
                    return f"the broker refuses {topic} ({refused.refusal.text})"
        return None
