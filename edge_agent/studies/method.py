"""The shape that every method of a life assessment shares, and what the user may ask of them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

Method = dict[str, Any]
NO_HISTORY = "There is no history: name a log, or let the agent gather one."


class Ranges(NamedTuple):
    """Where to look for the worst unevenness. The defaults are table 2 of Poliakov and Vasylevskyi 2022."""

    oil_spread_k: tuple[float, float] = (20.0, 60.0)
    top_moisture_pct: tuple[float, float] = (0.3, 1.0)
    moisture_spread_pct: tuple[float, float] = (0.0, 1.5)


def found(figures: dict[str, Any], assumptions: Sequence[str], notes: Sequence[str] = ()) -> Method:
    return {"available": True, **_tidy(figures), "assumptions": list(assumptions), "notes": list(notes)}


def missing(reason: str) -> Method:
    return {"available": False, "reason": reason}


def _tidy(value: Any) -> Any:
    """Plain floats, without the digits that mean nothing."""
    if isinstance(value, dict):
        return {key: _tidy(part) for key, part in value.items()}
    if isinstance(value, list):
        return [_tidy(part) for part in value]
    return float(f"{value:.9g}") if isinstance(value, float) else value
