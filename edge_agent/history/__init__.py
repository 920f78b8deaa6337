"""A transformer's past, from logs or from the store."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from edge_agent.history.past import History, from_logs, from_store

__all__ = ["History", "from_logs", "from_store"]


def __getattr__(name: str) -> Any:
    """The running agent needs only `history.hours`, so the rest is imported on first use."""
    if name not in __all__:
        raise AttributeError(name)
    from edge_agent.history import past

    return getattr(past, name)
