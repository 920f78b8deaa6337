"""IEC 61850 MMS. The native library runs in a worker process, so that its crash costs only a reconnect."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from edge_agent.drivers.iec61850.driver import Iec61850Driver, probe

__all__ = ["Iec61850Driver", "probe"]


def __getattr__(name: str) -> Any:
    # The worker imports this package too, and has no memory to spare for pydantic.
    if name not in __all__:
        raise AttributeError(name)
    from edge_agent.drivers.iec61850 import driver

    return getattr(driver, name)
