"""Which driver speaks which protocol. Each is imported only where a site uses it."""

from collections.abc import Iterable
from importlib import import_module
from typing import Any

from edge_agent.config.devices import AnyDevice
from edge_agent.drivers.feed import Driver, Feed, ProbedPoint

_DRIVERS = {"modbus": "ModbusDriver", "iec61850": "Iec61850Driver", "sampled_values": "SampledValuesDriver"}


def drivers_for(feeds: Iterable[Feed[Any, Any]]) -> list[Driver]:
    by_protocol: dict[str, list[Feed[Any, Any]]] = {}
    for feed in feeds:
        by_protocol.setdefault(feed.device.protocol, []).append(feed)
    return [getattr(_package(protocol), _DRIVERS[protocol])(own) for protocol, own in by_protocol.items()]


def probe(device: AnyDevice) -> list[ProbedPoint]:
    return list(_package(device.protocol).probe(device))


def _package(protocol: str) -> Any:
    return import_module(f"edge_agent.drivers.{protocol}")
