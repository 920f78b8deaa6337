"""A transformer's inputs over time, from a log file or from the store's history."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
MIN_GAP_S = 6 * 3600.0
MIN_GAP_STEPS = 10


@dataclass(frozen=True)
class Series:
    """A row drives the interval that ends at it."""

    time_s: Floats  # UTC, strictly rising
    inputs: dict[str, Floats]  # by input name, in our units: (rows,) or (rows, probes); NaN is missing

    def gap_threshold_s(self) -> float:
        """A step longer than this is a gap."""
        steps_s = np.diff(self.time_s)
        if 2 * np.count_nonzero(steps_s > MIN_GAP_S / MIN_GAP_STEPS) < max(len(steps_s), 1):
            return MIN_GAP_S  # whatever the median, which is slow to find
        return max(MIN_GAP_S, MIN_GAP_STEPS * float(np.median(steps_s)))


def part_of(series: Series, rows: slice) -> Series:
    return Series(series.time_s[rows], {name: values[rows] for name, values in series.inputs.items()})
