"""Finds a meter or an ambient sensor that goes on answering with its last measurement."""

import logging
import math

from edge_agent.clock import HOUR_S

log = logging.getLogger(__name__)
ENOUGH_FLICKERS, MOST_FLICKERS = 10.0, 20.0


class Stillness:
    """A reading that stands still proves nothing: a test, a deadband and a coarse sensor all give one.

    So it counts as frozen only if, just before, it flickered in steps so fine that nothing real could stay
    within them for long.
    """

    frozen_after_s: float
    memory_s: float

    def __init__(self, label: str, saved: list[float] | None = None) -> None:
        self._label = label
        self._level, self._last_step, self._flickers, self._still_s = saved or (0.0, 0.0, 0.0, 0.0)

    def save(self) -> list[float]:
        return [self._level, self._last_step, round(self._flickers, 1), round(self._still_s)]

    def is_frozen(self, dt_s: float, values: list[float]) -> bool:
        """`values` has one reading for each point, NaN where bad."""
        level = sum(map(abs, values))
        if level != level:
            if not (good := [abs(value) for value in values if value == value]):
                return False
            level = sum(good)
        if step := level - self._level:
            self._flickers *= math.exp(-(self._still_s + dt_s) / self.memory_s)
            self._flickers = min(self._flickers_after(step, level), MOST_FLICKERS)
            self._level, self._last_step, self._still_s = level, step, 0.0
            return False
        self._still_s += dt_s
        frozen = self._still_s >= self.frozen_after_s and self._flickers >= ENOUGH_FLICKERS
        if frozen and self._still_s - dt_s < self.frozen_after_s:
            log.warning("%s has frozen, and is not believed until it changes", self._label)
        return frozen

    def _flickers_after(self, step: float, level: float) -> float:
        raise NotImplementedError


class _Load(Stillness):
    """It must have gone up and down, at about this level."""

    frozen_after_s, memory_s = 1800.0, 600.0
    FINE_STEP, COARSE_STEP = 0.002, 0.1  # as parts of the reading

    def _flickers_after(self, step: float, level: float) -> float:
        if abs(step) > self.COARSE_STEP * level:
            return 0.0
        return self._flickers + (abs(step) < self.FINE_STEP * level and step * self._last_step < 0)


class _Ambient(Stillness):
    """Air does not stay within a tenth of a kelvin for half a day."""

    frozen_after_s, memory_s = 12.0 * HOUR_S, 6.0 * HOUR_S
    FINE_STEP_K = 0.15

    def _flickers_after(self, step: float, level: float) -> float:
        return self._flickers + (abs(step) < self.FINE_STEP_K)


# By input. A stuck oil or winding probe is found by the monitor, against the model.
STILLNESS: dict[str, type[Stillness]] = {"current_a": _Load, "load_pu": _Load, "ambient_c": _Ambient}
