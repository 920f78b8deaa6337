"""How each kind of point gets its number and its quality from a snapshot."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from edge_agent.common.clock import DAY_S, parse_time
from edge_agent.fields.events import ShownAlarm
from edge_agent.fields.inputs import HARMONIC_INPUTS
from edge_agent.fields.sample import QUALITIES, Quality

Judged = tuple[float | None, Quality]
NO_LIMIT_MIN = 9999
OLD_ADVICE_S = 3 * DAY_S  # forecasts and verdicts are renewed daily
_UNKNOWN: Judged = (None, "bad")
_CONDITIONS = {"good": 0, "unknown": 1, "fair": 2, "poor": 3, "urgent": 4}
_LOADS = ("current_a", "load_pu")
_ALWAYS_KNOWN = ("estimated", "estimated_h", "estimated_loss_of_life_h", "harmonics_estimated")
_PROBED = ("top_oil_c", "hot_spot_c")
_FROM_AMBIENT = ("top_oil_model_c", "hot_spot_model_c", "top_oil_expected_c")
_MOISTURE = ("paper_moisture_pct", "oil_moisture_ppm")


def worst(qualities: Iterable[Quality]) -> Quality:
    return max(qualities, key=QUALITIES.index, default="good")


class Seen:
    """One transformer's part of a snapshot, or the site's."""

    def __init__(self, parts: Mapping[str, Any], utc_s: float) -> None:
        self.parts, self.utc_s = parts, utc_s
        self.sample: Mapping[str, Any] = parts.get("sample") or {}
        self.alarms: dict[str, ShownAlarm] = {alarm["name"]: alarm for alarm in parts["alarms"]}
        self.qualities: dict[str, Quality] = {}  # of the points read so far
        self.model: Quality = "estimated"
        if not self.sample.get("estimated"):
            self.model = self.of_inputs(*_LOADS, "ambient_c", "cooling_stage") or "good"

    def of_inputs(self, *endings: str) -> Quality | None:
        """That of a result which rests on these. The model fills in for one that is bad."""
        inputs = self.sample.get("inputs", {})
        found = [reading["quality"] for name, reading in inputs.items() if name.endswith(endings)]
        return None if not found else "estimated" if "bad" in found else worst(found)

    def of_probes(self, *endings: str) -> Quality:
        """The model takes over from a probe that is bad, but builds on one that is held."""
        inputs = self.sample["inputs"]
        is_held = any(name.endswith(endings) and inputs[name]["quality"] == "held" for name in inputs)
        return "held" if is_held else "good"

    def advice(self, part: str) -> tuple[Mapping[str, Any], Quality]:
        if not (found := self.parts.get(part)):
            return {}, "bad"
        is_old = found["quality"] == "good" and self.utc_s - parse_time(found["time"]) > OLD_ADVICE_S
        return found, "held" if is_old else found["quality"]


def _at(tree: Any, path: Sequence[str]) -> Any:
    for key in path:
        tree = tree.get(key) if tree else None
    return tree


def result(name: str, seen: Seen) -> Judged:
    sample = seen.sample
    if name.endswith("_source"):
        return sample[name] == "measured", "good"
    quality: Quality | None = None
    if name in _ALWAYS_KNOWN:
        quality = "good"
    elif name == "load_pu":
        quality = seen.of_inputs(*_LOADS)
    elif name == "cooling_stage":
        quality = seen.of_inputs(name)
    elif name == "ambient_c":  # with no sensor, it is a figure in the site file
        quality = seen.of_inputs(name) or "estimated"
    elif name in _FROM_AMBIENT:
        quality = seen.model if seen.of_inputs("ambient_c") else "estimated"
    elif name in _PROBED and sample[f"{name[:-2]}_source"] == "measured":
        quality = seen.of_probes(name)
    elif name in ("hot_spot_c", "bottom_oil_c"):
        quality = worst((seen.model, seen.of_probes(name, "top_oil_c")))
    elif name in _MOISTURE:  # with no sensor, they follow from a figure in the site file
        quality = seen.of_inputs("oil_moisture_ppm", "oil_saturation_pct") or "estimated"
    elif name == "cooling_fault":  # only measured oil can show one
        quality = worst((seen.model, seen.of_inputs("top_oil_c") or "estimated"))
    elif name == "harmonic_loss_factor":
        is_measured = not (HARMONIC_INPUTS.isdisjoint(sample["inputs"]) or sample["harmonics_estimated"])
        quality = "good" if is_measured else "estimated"
    return sample[name], quality or seen.model


def winding_result(winding: str, name: str, seen: Seen) -> Judged:
    found = _at(seen.sample, ("windings", winding, name))
    if name == "hot_spot_c":
        return found, worst((seen.model, seen.of_probes(name, "top_oil_c")))
    return (found == "measured", "good") if name.endswith("_source") and found else (found, seen.model)


def life_used(seen: Seen) -> Judged:
    return seen.sample.get("life_used_pct"), seen.model


def reading(group: str, name: str, seen: Seen) -> Judged:
    found = seen.sample[group].get(name)
    return (found["value"], found["quality"]) if found else _UNKNOWN


def rating(path: Sequence[str], seen: Seen) -> Judged:
    found = seen.parts["rating"]
    return (_at(found, path), worst((found["quality"], seen.model))) if found else _UNKNOWN


def time_to_limit(loading: str, seen: Seen) -> Judged:
    seconds, quality = rating(("loadings", loading, "time_to_limit_s"), seen)
    return NO_LIMIT_MIN if seconds is None else min(seconds / 60, NO_LIMIT_MIN), quality


def life_left(share: str, seen: Seen) -> Judged:
    found, quality = seen.advice("forecast")
    years = _at(found, ("life_y", share))
    return found.get("horizon_y") if years is None else years, quality


def verdict(name: str, seen: Seen) -> Judged:
    found, quality = seen.advice("health")
    return found.get(name), quality


def condition(seen: Seen) -> Judged:
    found, quality = seen.advice("health")
    return _CONDITIONS.get(found.get("condition", "")), quality


def alarm(name: str, levels: Sequence[str], needs: Sequence[str], seen: Seen) -> Judged:
    """That it does not stand is only as sure as what it watches."""
    evidence = worst([seen.qualities.get(point, "bad") for point in needs]) if needs else "good"
    if (standing := seen.alarms.get(name)) and standing["level"] in levels:
        return True, "held" if standing["unconfirmed"] or evidence == "bad" else "good"
    return False, evidence


def any_standing(level: str, seen: Seen) -> Judged:
    return any(standing["level"] == level for standing in seen.alarms.values()), "good"


def agent_health(seen: Seen) -> Judged:
    boards = (seen.parts, *seen.parts["transformers"].values())
    levels = {found["level"] for board in boards for found in board["alarms"] if found["source"] == "agent"}
    return 3 if "alarm" in levels else 2 if levels else 1, "good"


def of_site(path: Sequence[str], seen: Seen) -> Judged:
    return _at(seen.parts, path), "good"
