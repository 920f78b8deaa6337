"""The store's limits."""

from pydantic import Field

from edge_agent.config.base import Table


class StoreConfig(Table):
    buffer_mib: float = Field(2048, gt=0)
