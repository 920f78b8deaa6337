"""Which inputs a monitor is being given, and what it remembers of each. It does not load numba."""

import copy
from typing import Any

import numpy as np

from edge_agent.config.spec import UNIT_INPUTS, WINDING_INPUTS, TransformerSpec
from edge_agent.errors import InputError
from edge_agent.physics.records import MAX_WINDINGS, record

GOOD, HELD, ESTIMATED, BAD = range(4)  # as in sample.QUALITIES
MAX_POINTS = 256
NEVER_S = 1e30

# An input's slot is its place in UNIT_INPUTS; then come each winding's.
(
    CURRENT,
    LOAD,
    AMBIENT,
    TOP_OIL,
    BOTTOM_OIL,
    HOT_SPOT,
    OIL_PPM,
    OIL_SATURATION,
    MOISTURE_SENSOR,
    COOLING_STAGE,
    TAP_POSITION,
    ENERGISED,
    VOLTAGE,
    FIRST_WINDING,
) = range(len(UNIT_INPUTS) + 1)
WINDING_CURRENT, WINDING_LOAD, WINDING_HOT_SPOT, WINDING_SLOTS = range(len(WINDING_INPUTS) + 1)

CHANNEL = record(
    "value",
    "quality",
    "age_s",  # since it was last good
    "leader",  # the point that gave the value
    "changed",  # the value now comes from another probe, because one dropped out or returned
    "low",
    "high",
    "jump_k",  # a temperature may move by this much, plus the next for each second
    "slew_k_per_s",
    "stuck_k",  # how far the model may move while a reading stands still
    "per_unit",
    unsigned=np.int64,
    first=np.int64,  # its columns among the readings; none if it is not fitted
    count=np.int64,
)
PROBE = record("last_c", "age_s", "doubts", "still_s", "model_low_c", "model_high_c")
PROBE_FIELDS = PROBE.itemsize // 8

_UNCHECKED = 1e30
# Lowest and highest; for temperatures also jump_k, slew in K/min and stuck_k.
_LIMITS: dict[str, tuple[float, ...]] = {
    "ambient_c": (-70, 70, 30, 2, _UNCHECKED),
    "top_oil_c": (-60, 160, 10, 2, 15),
    "bottom_oil_c": (-60, 160, 10, 2, 30),
    "hot_spot_c": (-60, 220, 15, 20, 20),
    "moisture_sensor_c": (-60, 160),
    "oil_moisture_ppm": (0, 2000),
    "oil_saturation_pct": (0, 100),
    "cooling_stage": (0, 16),
    "tap_position": (-100, 100),
    "energised": (0, 1),
    "voltage_v": (0, 2e6),
}


def input_range(spec: TransformerSpec, name: str) -> tuple[float, float]:
    """The lowest and highest reading that the monitor believes."""
    winding, _, key = name.rpartition(".")
    if key not in ("current_a", "load_pu"):
        return _LIMITS[key][0], _LIMITS[key][1]
    rated = (spec.rated_current(winding) or _UNCHECKED) if key == "current_a" else 1.0
    return -spec.max_load_pu * rated, spec.max_load_pu * rated


class Channels:
    """Arrays for the compiled sensor policy. Readings lie side by side, in the order of `layout`."""

    def __init__(self, spec: TransformerSpec) -> None:
        self.spec = spec
        self.slot_of = {name: slot for slot, name in enumerate(spec.input_units())}
        self.records: Any = np.zeros(FIRST_WINDING + MAX_WINDINGS * WINDING_SLOTS, CHANNEL)
        self.records["quality"], self.records["age_s"] = BAD, NEVER_S
        self.layout: dict[str, int] = {}
        self.probes: Any = np.zeros(0, PROBE)
        self.flat = self.records.view(np.float64)
        self.slots = self.checking_order = self.reading_places = np.zeros(0, np.int64)

    def fit(self, layout: dict[str, int]) -> None:
        """Take these inputs from now on, each with so many points. What is known of them is kept."""
        for name in layout:
            self.spec.check_input(name)
        if min(layout.values(), default=1) < 1 or sum(layout.values()) > MAX_POINTS:
            raise InputError(f"each input needs a point, and all together may have {MAX_POINTS}")
        probes = np.zeros(sum(layout.values()), PROBE)
        probes["age_s"] = NEVER_S
        first = 0
        for name, count in layout.items():
            kept = self.probes_of(name)[:count]
            probes[first : first + len(kept)] = kept
            channel = self.records[self.slot_of[name]]
            channel["first"], channel["count"] = first, count
            self._set_limits(name, channel)
            first += count
        for name in self.layout.keys() - layout.keys():
            channel = self.records[self.slot_of[name]]
            channel["count"], channel["quality"], channel["age_s"] = 0, BAD, NEVER_S
            channel["value"] = channel["leader"] = 0
        self.layout, self.probes = dict(layout), probes
        self.slots = np.array([self.slot_of[name] for name in layout], np.int64)
        self.reading_places = self.places("value", "quality")
        # Ambient is judged last, as it is in doubt when the oil's sensors read a dead zero.
        self.checking_order = np.array(sorted(self.slots, key=lambda slot: slot == AMBIENT), np.int64)

    def places(self, *fields: str) -> Any:
        """Where these fields of the fitted inputs lie in `flat`, field by field."""
        starts = self.slots * (CHANNEL.itemsize // 8)
        return np.concatenate([starts + self.records.dtype.names.index(field) for field in fields])

    def copy(self) -> "Channels":
        twin = copy.copy(self)
        twin.flat, twin.probes = self.flat.copy(), self.probes.view(np.float64).copy().view(PROBE)
        twin.records = twin.flat.view(CHANNEL)
        return twin

    def probes_of(self, name: str) -> Any:
        channel = self.records[self.slot_of[name]]
        return self.probes[channel["first"] : channel["first"] + channel["count"]]

    def _set_limits(self, name: str, channel: Any) -> None:
        channel["low"], channel["high"] = input_range(self.spec, name)
        key = name.rpartition(".")[2]
        if key not in _LIMITS:
            channel["per_unit"], channel["unsigned"] = self.spec.max_load_pu / channel["high"], True
        elif len(_LIMITS[key]) > 2:
            channel["jump_k"], slew_k_per_min, channel["stuck_k"] = _LIMITS[key][2:]
            channel["slew_k_per_s"] = slew_k_per_min / 60
