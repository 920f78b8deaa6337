"""Finds a meter that goes on answering with its last measurement."""

import logging
import math

log = logging.getLogger(__name__)
FROZEN_AFTER_S = 1800.0
FINE_STEP, COARSE_STEP = 0.002, 0.1  # as parts of the reading
FLICKER_MEMORY_S = 600.0
ENOUGH_FLICKERS, MOST_FLICKERS = 10.0, 20.0


class FrozenLoad:
    """A load that stands still proves nothing: a test, a deadband and a coarse meter all give one.

    So it counts as frozen only if, just before and at about this level, it flickered up and down in steps so
    fine that no real load could stay within them.
    """

    def __init__(self, label: str, saved: list[float] | None = None) -> None:
        self._label = label
        self._level, self._last_step, self._flickers, self._still_s = saved or (0.0, 0.0, 0.0, 0.0)

    def save(self) -> list[float]:
        return [self._level, self._last_step, round(self._flickers, 1), round(self._still_s)]

    def is_frozen(self, dt_s: float, values: list[float]) -> bool:
        """`values` has one reading for each phase, NaN where bad."""
        level = sum(map(abs, values))
        if level != level:
            if not (good := [abs(value) for value in values if value == value]):
                return False
            level = sum(good)
        if step := level - self._level:
            self._flickers *= math.exp(-(self._still_s + dt_s) / FLICKER_MEMORY_S)
            if abs(step) > COARSE_STEP * level:
                self._flickers = 0.0
            elif abs(step) < FINE_STEP * level and step * self._last_step < 0:
                self._flickers = min(self._flickers + 1, MOST_FLICKERS)
            self._level, self._last_step, self._still_s = level, step, 0.0
            return False
        self._still_s += dt_s
        frozen = self._still_s >= FROZEN_AFTER_S and self._flickers >= ENOUGH_FLICKERS
        if frozen and self._still_s - dt_s < FROZEN_AFTER_S:
            log.warning("%s has frozen, and is not believed until it changes", self._label)
        return frozen
