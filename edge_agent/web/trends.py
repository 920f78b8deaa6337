"""Trends: the last day from memory."""

import threading
from collections.abc import Mapping
from typing import Any

from edge_agent.config.site import Site


class Recent:
    def __init__(self) -> None:
        self.latest: tuple[float, Mapping[str, Any]] | None = None

    def add(self, utc_s: float, sample: Mapping[str, Any]) -> None:
        self.latest = utc_s, sample


class Trends:
    def __init__(self, site: Site) -> None:
        self.recent = {name: Recent() for name in site.transformers}
        self.stopping = threading.Event()
