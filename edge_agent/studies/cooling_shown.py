"""The cooling that a rating counts on: what the unit shows now, and never more than the site file says."""

import math
from dataclasses import dataclass, replace

import numpy as np

from edge_agent.config.spec import TransformerSpec
from edge_agent.fields.advice import FansLostBasis
from edge_agent.monitor.cooling import SLOWER, fans_may_rest
from edge_agent.physics.structs import LEAST_RISE_K, Struct
from edge_agent.studies.trial import Trial

LEAST_GRADIENT_SHARE = 0.3  # of the rated gradient. An excess over a smaller one says little.
MOST_FACTOR = 5.0
_MOST_STEEPER, _LEAST_LAG_FACTOR = 0.25, 0.5
_STILL_K2 = (0.3, 0.03)  # a rise and a pace that vary less than this show little
_SENSOR_OFFSET_K = 0.4  # between oil and ambient. At light load it looks like a steeper rise.
NATURAL_RATING_PU = 0.6  # the low end of what a fan-cooled unit carries without fans
_NATURAL_EXPONENT = 0.8


@dataclass(frozen=True)
class Cooling:
    oil_factor: float = 1.0  # on the oil's rise over ambient
    steeper: float = 0.0  # that factor grows with this power of the rise
    gradient_factor: float = 1.0  # on the hot spot's rise over the oil
    lag_factor: float = 1.0  # on the oil's lag, while it heats
    stages: int | None = None  # how many work, if not all
    held: bool = False  # the last of them runs, whatever the controls say


def oil_factor(state: Struct) -> float | None:
    """The oil's rise over the model's, now or where it is heading. None if nothing has measured it.

    While its sensor is lost, what it last showed stands.
    """
    learned = state["learned"]
    rise_k = state["oil_model_c"] - (learned["ambient_c"] if learned["begun"] > 0 else state["ambient_c"])
    # More heat leaves the oil as quick as it was. Poorer cooling slows it, so the same climb means more.
    heading_k = learned["shown_excess_k"]
    slowed_k = (
        max(rise_k + learned["departure_k"] - heading_k, LEAST_RISE_K) if learned["was_judged"] else math.inf
    )
    heading = _factor(heading_k, max(min(learned["shown_rise_k"], slowed_k), LEAST_RISE_K))
    if state["top_oil"]["measured"]:
        return max(heading, _factor(state["top_oil"]["offset_k"], max(rise_k, LEAST_RISE_K)))
    # With probes alone, their excess may as well be the oil's as the winding's.
    factors = [
        _factor(w["hot_spot"]["offset_k"], max(rise_k, LEAST_RISE_K))
        for w in state["winding"]
        if w["hot_spot"]["measured"]
    ]
    return max(factors + [heading] * bool(learned["shown_rise_k"]), default=None)


def shown(trial: Trial) -> Cooling:
    cooling, failed = _shown_now(trial), failed_stage(trial.states[0])
    return replace(cooling, stages=min(cooling.stages or failed, failed)) if failed else cooling


def failed_stage(state: Struct) -> int:
    """The stage that last ran under a cooling fault, or 0. While that goes on, the oil itself tells more."""
    failed = int(state["learned"]["failed_stage"])
    return 0 if state["learned"]["fault"] and state["stage"] >= failed else failed


def _shown_now(trial: Trial) -> Cooling:
    """An excess that a dead stage would explain is put down to that, since it also warms the windings."""
    model, state = trial.models[0], trial.states[0]
    factor, running, gradient_factor = (
        oil_factor(state) or 1.0,
        int(state["stage"]),
        _gradient_factor(model, state),
    )
    steeper, lag_factor = _trends(state)
    cooling = Cooling(factor, steeper, gradient_factor, lag_factor)
    if not running and _stage_is_guessed(model, state) and (rise_k := state["learned"]["shown_rise_k"]):
        # The model may only just have stopped fans that never ran, and then it is still catching up.
        heading = _factor(state["learned"]["shown_excess_k"] - _SENSOR_OFFSET_K, max(rise_k, LEAST_RISE_K))
        return replace(cooling, oil_factor=min(factor, max(heading, _own_factor(state))))
    if not running or max(factor, gradient_factor) == 1:
        return cooling
    load_pu, ambient_c = max(state["load_pu"], 0.1), state["ambient_c"]
    rises_k = [trial.holding(n).steady_rise_k(load_pu, ambient_c) for n in range(running + 1)]
    for stage in reversed(range(running)):
        ratio, next_ratio = rises_k[stage] / rises_k[-1], rises_k[stage + 1] / rises_k[-1]
        may_be_idle = stage == running - 1 and may_not_be_running(model, state)
        if ratio <= next_ratio or not (may_be_idle or factor > next_ratio + 0.3 * (ratio - next_ratio)):
            break
        gradients_k = [_steady_gradient_k(model["stage"][n], load_pu) for n in (running, stage)]
        cooling = replace(
            cooling,
            oil_factor=max(factor / ratio, min(factor, _own_factor(state)) * may_be_idle, 1.0),
            steeper=steeper * may_be_idle,
            gradient_factor=max(gradient_factor * gradients_k[0] / gradients_k[1], 1.0),
            stages=None if may_be_idle else stage + 1,
        )
    return cooling


def usual_factor(state: Struct) -> float:
    """Over the last days. It may be below 1."""
    return float(1 + state["learned"]["mean_k"] / max(state["learned"]["mean_rise_k"], LEAST_RISE_K))


def _own_factor(state: Struct) -> float:
    """The usual one, less what shows only while the model is cool: fans that it wrongly counts on."""
    learned = state["learned"]
    at_high_rise_k = min(learned["rise_by_departure"], 0) / math.sqrt(learned["rise_by_rise"] + _STILL_K2[0])
    return usual_factor(state) + float(at_high_rise_k / max(learned["mean_rise_k"], LEAST_RISE_K))


def _stage_is_guessed(model: Struct, state: Struct) -> bool:
    by_thermostat = model["thermostat"] and not state["stage_given"] and state["top_oil"]["measured"]
    return bool(by_thermostat and not state["learned"]["fault"])


def may_not_be_running(model: Struct, state: Struct) -> bool:
    return _stage_is_guessed(model, state) and fans_may_rest(model, state)


def _trends(state: Struct) -> tuple[float, float]:
    """Least squares of the last days' departure on the rise and its pace. Only bad news is taken."""
    learned = state["learned"]
    if learned["begun"] <= 0 or learned["fault"]:
        return 0.0, 1.0
    rise, pace = learned["rise_by_rise"] + _STILL_K2[0], learned["pace_by_pace"] + _STILL_K2[1]
    across, with_rise, with_pace = (
        learned[k] for k in ("rise_by_pace", "rise_by_departure", "pace_by_departure")
    )
    by_rise = (with_rise * pace - with_pace * across) / (rise * pace - across**2)
    by_pace = (with_pace - by_rise * across) / pace
    level, known = usual_factor(state) - 1, learned["rise_by_rise"] / rise
    steeper = (by_rise - known * level) / max(1 + level, 0.1)
    steeper -= _SENSOR_OFFSET_K / max(learned["mean_rise_k"], LEAST_RISE_K)
    lag_factor = 1 - SLOWER * by_pace / max(1 + level, 0.1)
    return float(np.clip(steeper, 0, _MOST_STEEPER)), float(np.clip(lag_factor, _LEAST_LAG_FACTOR, 1))


def without_fans(cooling: Cooling, spec: TransformerSpec) -> tuple[FansLostBasis, Cooling] | None:
    """None where pumps drive the oil through coolers, which may shed next to nothing without their fans."""
    least = (spec.stages[0].cooling if spec.stages else None) or spec.cooling
    if spec.stages and (not spec.stages[0].cooling or _is_natural(least)):
        return "stage", replace(cooling, stages=1)
    if _is_natural(least):
        return "no_fans", cooling
    if not least.startswith(("ONAF", "KNAF", "FA")):
        return None
    ratio = spec.constants().loss_ratio
    typical = ((1 + ratio) / (1 + ratio * NATURAL_RATING_PU**2)) ** _NATURAL_EXPONENT
    return "typical", replace(cooling, oil_factor=max(cooling.oil_factor, typical))


def _is_natural(cooling: str) -> bool:
    return "NAN" in cooling or cooling == "OA"


def _factor(excess_k: float, of_k: float) -> float:
    return float(min(1 + max(excess_k, 0.0) / of_k, MOST_FACTOR))


def _gradient_factor(model: Struct, state: Struct) -> float:
    rated_k = model["stage"][int(state["stage"])]["gradient_k"]
    factors = [
        _factor(w["hot_spot"]["offset_k"], max(w["gradient_k"], LEAST_GRADIENT_SHARE * rated))
        for w, rated in zip(state["winding"], rated_k, strict=True)
        if w["hot_spot"]["measured"]
    ]
    return max(factors, default=1.0)


def _steady_gradient_k(stage: Struct, load_pu: float) -> float:
    return float(stage["gradient_k"][0]) * math.pow(load_pu * stage["per_rating"], stage["winding_exponent"])
