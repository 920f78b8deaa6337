"""The broker and the outputs."""

from pydantic import Field

from edge_agent.config.base import Table


class MqttConfig(Table):
    host: str = "127.0.0.1"
    port: int = Field(1883, ge=1, le=65_535)
