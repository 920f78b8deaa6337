"""Stored state other than the model's. Losing it costs little, so it never keeps the agent from starting."""

import logging
from collections.abc import Mapping
from typing import Any

import orjson

log = logging.getLogger(__name__)


def read_part(state: Mapping[str, bytes], name: str, known_format: int) -> dict[str, Any]:
    """Empty if the part is absent, damaged, or from a newer release."""
    if name not in state:
        return {}
    try:
        part: dict[str, Any] = orjson.loads(state[name])
        if part.get("format", 1) <= known_format:
            return part
    except (ValueError, AttributeError, TypeError):
        pass
    log.warning('the stored state "%s" cannot be read, and starts anew', name)
    return {}
