"""Modbus devices and their profiles."""

from typing import Literal

from pydantic import Field

from edge_agent.config.base import Name
from edge_agent.config.device_base import ConnectionBase, PointBase, ProfileBase


class ModbusPoint(PointBase):
    table: Literal["holding", "input", "coil", "discrete"]
    address: int = Field(ge=0, le=65_535)


class ModbusProfile(ProfileBase):
    protocol: Literal["modbus"]
    points: dict[Name, ModbusPoint] = Field(min_length=1)


class ModbusConnection(ConnectionBase):
    host: str
    port: int = Field(502, ge=1, le=65_535)
