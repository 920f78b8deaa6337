"""Merging units (IEC 61850-9-2LE) and their profiles."""

from typing import Literal

from pydantic import Field

from edge_agent.config.base import Name
from edge_agent.config.device_base import ConnectionBase, PointBase, ProfileBase


class SampledValuesProfile(ProfileBase):
    protocol: Literal["sampled_values"]
    points: dict[Name, PointBase] = Field(min_length=1)


class SampledValuesConnection(ConnectionBase):
    interface: str
