"""The local page, its JSON API, /healthz and /metrics. All of it is read-only."""

from edge_agent.web.server import WebServer

__all__ = ["WebServer"]
