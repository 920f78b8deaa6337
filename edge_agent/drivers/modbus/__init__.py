"""Modbus TCP, serial RTU, and RTU through a serial server. It only ever reads."""

from edge_agent.drivers.modbus.commissioning import probe
from edge_agent.drivers.modbus.driver import ModbusDriver

__all__ = ["ModbusDriver", "probe"]
