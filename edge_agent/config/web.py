"""The local page."""

from pydantic import Field

from edge_agent.config.base import Table


class WebConfig(Table):
    host: str = "127.0.0.1"
    port: int = Field(8080, ge=1, le=65_535)
