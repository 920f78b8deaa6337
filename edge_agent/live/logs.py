"""Logging that suits the journal, and does not repeat itself."""

import logging
import os
import re
import sys
import time
from collections.abc import Callable

QUIET_S = 600.0
BURST = 3
_MAX_TRACKED = 4096
_SYSLOG_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3}
_FREE_NUMBER = re.compile(r"(?<![\w.:/-])[-+]?\d+(\.\d+)?")  # a figure, but no part of a name or address


class RepeatFilter(logging.Filter):
    """Lets a message through three times in ten minutes, whatever its figures, and then counts it."""

    def __init__(self, now_s: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._now_s = now_s
        self._seen: dict[str, tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        message, now_s = record.getMessage(), self._now_s()
        key = _FREE_NUMBER.sub("#", message)
        since_s, count = self._seen.pop(key, (now_s, 0))
        if now_s - since_s >= QUIET_S:
            if count > BURST:
                record.msg, record.args = f"{message} ({count - BURST} more like this were not logged)", None
            since_s, count = now_s, 0
        self._seen[key] = (since_s, count + 1)
        if len(self._seen) > _MAX_TRACKED:
            del self._seen[next(iter(self._seen))]
        return count < BURST


class _JournalFormatter(logging.Formatter):
    """The journal adds the time itself, and reads the priority from a prefix on each line."""

    def format(self, record: logging.LogRecord) -> str:
        priority = _SYSLOG_PRIORITIES.get(record.levelno, 2)
        return "\n".join(f"<{priority}>{line}" for line in super().format(record).splitlines())


def start_logging(verbose: bool = False) -> None:
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler = logging.StreamHandler()
    handler.setFormatter(_JournalFormatter() if _stderr_is_journal() else formatter)
    handler.addFilter(RepeatFilter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    for package in ("edge_agent", "simulators"):
        logging.getLogger(package).setLevel(logging.DEBUG if verbose else logging.INFO)


def _stderr_is_journal() -> bool:
    if "JOURNAL_STREAM" not in os.environ:
        return False
    stderr = os.fstat(sys.stderr.fileno())
    return os.environ["JOURNAL_STREAM"] == f"{stderr.st_dev}:{stderr.st_ino}"
