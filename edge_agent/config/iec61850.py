"""IEC 61850 MMS devices and their profiles."""

from typing import Literal

from pydantic import Field

from edge_agent.config.base import Name
from edge_agent.config.device_base import ConnectionBase, PointBase, ProfileBase


class Iec61850Point(PointBase):
    ref: str


class Iec61850Profile(ProfileBase):
    protocol: Literal["iec61850"]
    points: dict[Name, Iec61850Point] = Field(min_length=1)


class Iec61850Connection(ConnectionBase):
    host: str
    port: int = Field(102, ge=1, le=65_535)
