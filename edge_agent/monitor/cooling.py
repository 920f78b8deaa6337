"""Judges the cooling against what was learned, and says when learning may go on. Compiled.

It is in the kernel so that a replay stops learning just where the live run did.
"""

import math

from edge_agent.fields.sample import FAR_ABOVE_MODEL, FOULED, SUDDEN
from edge_agent.monitor.learning import (
    DISTURBANCE,
    FIRST_WAVE,
    OFFSET,
    correction_k,
    drift,
    predict_k,
    remaining,
    set_terms,
    take_in,
    unlearn,
)
from edge_agent.monitor.usual import DAY_S
from edge_agent.physics.compiler.jit import helper
from edge_agent.physics.step import follow_model
from edge_agent.physics.structs import HOUR_S, LEAST_RISE_K, TERMS, Struct
from edge_agent.physics.thermal import clip

TICK_S = 600.0  # oil is slow, so learning need not look at every step
DELAY_S, SLOW_DELAY_S = 600.0, 1800.0
_SIGMAS, _SLOW_SIGMAS = 4.0, 2.3  # of the unit's usual error
_FAR_ABOVE = 4.0  # times cooling_excess_k
_CLEARS_AT = 0.5  # likewise
_YOUNG_S, _GROWN_S, _BASELINE_S = 3 * DAY_S, 7 * DAY_S, 14 * DAY_S
_REFERENCE_AGE_S = 12 * HOUR_S  # at least, and at most twice that
_USUAL_S, _ERROR_MEMORY_S = 2 * DAY_S, 4 * DAY_S
_MOST_UNSEEN_K = 150.0  # no load that the model missed can have put more than this into the oil
_SETTLED_K = 20.0
_EXCUSE_WINDOW_S = 1200.0  # the first readings after a pause may be old ones, and a sensor lags
SLOWER = 1.5  # times the oil's lag: room for its error
_THERMOSTAT_SLACK_K = 2.0
_SHOWN_S = 1800.0
_BRIEF_S, _WARIER = 3 * HOUR_S, 1.6
_PROOF_S = 3 * HOUR_S
_TINY = 1e-20  # keeps what fades clear of subnormal numbers, which are slow


@helper
def follow_oil(
    model: Struct, state: Struct, dt_s: float, unsettled: bool, driven: bool, oil_c: float, outdoors: bool
) -> None:
    """After a step. `driven`: no input of the model was a guess. `oil_c`: a good reading, or NaN.

    `outdoors`: the ambient is measured, and not assumed.
    """
    learned = state.learned
    if unsettled or learned.begun <= 0.0:
        _begin(state, learned)
    learned.tick_s += dt_s
    learned.ambient_sum += state.ambient_c * dt_s
    if driven:
        learned.driven_s += dt_s
    else:
        share = min(dt_s / (SLOWER * model.stage[0].oil_lag_s), 1.0)
        learned.unseen_k += (_MOST_UNSEEN_K - learned.unseen_k) * share
        learned.excuse_s = _EXCUSE_WINDOW_S
    departure_k, judged = oil_c - state.oil_model_c, driven and not math.isnan(oil_c)
    ticks = learned.tick_s >= TICK_S
    if ticks:
        _look(model, state, learned, departure_k, judged)
    if judged:
        _judge(model, state, dt_s, departure_k, outdoors)
    if ticks:
        if judged:
            _follow_failed_stage(model, state, departure_k)
            _learn(model, learned, departure_k, outdoors)
        learned.tick_s = learned.ambient_sum = learned.driven_s = 0.0
        learned.correction_k = correction_k(learned)
        follow_model(model, state, 1.0, model.windings)
    learned.expected_c = state.oil_model_c + _expected_k(learned)


@helper
def pause_learning(state: Struct) -> None:
    """While no top oil is fitted, as in a projection, the model stands alone."""
    learned = state.learned
    if learned.begun > 0.0:
        state.top_oil.offset_k += learned.correction_k
        learned.begun, learned.correction_k, learned.shown_excess_k = -1.0, 0.0, 0.0
        learned.failed_stage = 0.0
        _clear(learned)


@helper
def _begin(state: Struct, learned: Struct) -> None:
    """At the first step, or after an unknown time: so the time of day is lost too."""
    if learned.begun:
        unlearn(learned, FIRST_WAVE, TERMS)
    else:
        unlearn(learned, 0, TERMS)
        learned.lowest_k = _MOST_UNSEEN_K
    learned.begun, learned.ambient_c = 1.0, state.ambient_c
    learned.rise_k = learned.slow_rise_k = state.oil_model_c - state.ambient_c
    learned.unseen_k, learned.excuse_s, learned.was_judged = _MOST_UNSEEN_K, _EXCUSE_WINDOW_S, 0.0


@helper
def _expected_k(learned: Struct) -> float:
    """An excess that a unit has shown from its first reading on is taken as its nature."""
    expected_k = learned.reference_k + learned.excused_k
    if not learned.age_s and learned.lowest_k < _MOST_UNSEEN_K:
        return float(max(expected_k, learned.lowest_k))
    return float(expected_k)


@helper
def _look(model: Struct, state: Struct, learned: Struct, departure_k: float, judged: bool) -> None:
    seconds, lag_s = learned.tick_s, model.stage[int(state.stage)].oil_lag_s
    left, left_slowly = remaining(seconds, lag_s), remaining(seconds, SLOWER * lag_s)
    rise_before_k = learned.rise_k
    set_terms(state, learned, learned.ambient_sum / seconds, left, left_slowly)
    drift(learned, seconds)
    # Rain cools a tank for a day or two, and the end of it must not look like a fault.
    older_k = predict_k(learned, learned.older, learned.older_highest_k)
    usual_k = predict_k(learned, learned.usual, learned.older_highest_k)
    learned.reference_k = max(older_k, 0.5 * (older_k + usual_k))
    if learned.age_s < _YOUNG_S:
        learned.reference_k = max(learned.reference_k, 0.0)
    if learned.unseen_k:
        unseen_left = remaining(learned.driven_s, SLOWER * model.stage[0].oil_lag_s)
        learned.unseen_k = learned.unseen_k * unseen_left if learned.unseen_k > 1e-3 else 0.0
        if learned.excuse_s <= 0.0:
            learned.excused_k *= unseen_left
        learned.excused_k = min(learned.excused_k, learned.unseen_k)

    learned.unread_s = 0.0 if judged else learned.unread_s + seconds
    if judged and learned.was_judged and learned.driven_s == seconds:
        # Where the departure and the rise are heading. That shows a failure long before the oil is hot.
        ahead, weight = left / (1.0 - left), seconds / (seconds + _SHOWN_S)
        heading_k = departure_k + ahead * (departure_k - learned.departure_k)
        learned.shown_excess_k += weight * (heading_k - learned.shown_excess_k)
        heading_k = learned.rise_k + ahead * (learned.rise_k - rise_before_k)
        learned.shown_rise_k += weight * (heading_k - learned.shown_rise_k)
    learned.departure_k, learned.was_judged = departure_k if judged else 0.0, judged


@helper
def _judge(model: Struct, state: Struct, dt_s: float, departure_k: float, outdoors: bool) -> None:
    learned = state.learned
    if learned.excuse_s > 0.0:
        learned.excused_k = max(learned.excused_k, min(departure_k - learned.reference_k, learned.unseen_k))
        learned.excuse_s -= dt_s
    if not learned.age_s:
        learned.lowest_k = min(learned.lowest_k, max(departure_k, 0.0))
    excess_k, least_k = departure_k - _expected_k(learned), model.cooling_excess_k
    over_model_k = departure_k - learned.excused_k if outdoors else 0.0
    if learned.fault:
        calm = excess_k < _CLEARS_AT * least_k and over_model_k < 0.8 * _FAR_ABOVE * least_k
        if learned.fault == FOULED:
            calm = _over_baseline_k(learned, departure_k, learned.rise_k) < _CLEARS_AT * least_k
        learned.calm_s = _timed(learned.calm_s, calm, dt_s)
        if learned.calm_s > (0.5 * DAY_S if learned.fault == FOULED else DELAY_S) or least_k == math.inf:
            if learned.fault == FAR_ABOVE_MODEL:  # its last heat is not to be learned
                learned.unseen_k = _MOST_UNSEEN_K
            elif learned.fault_s < _BRIEF_S:  # no fan mends itself so soon: this unit is less regular
                learned.variance_k2 *= _WARIER
            learned.mean_k = min(learned.mean_k, departure_k)
            _clear(learned)
        return
    if excess_k < least_k and over_model_k < _FAR_ABOVE * least_k:
        learned.over_s = learned.slowly_over_s = 0.0
        return
    rise_k, sigma_k = max(learned.rise_k, 0.0), math.sqrt(learned.variance_k2)
    sudden = excess_k > max(least_k + model.cooling_excess_share * rise_k, _SIGMAS * sigma_k)
    learned.over_s = _timed(learned.over_s, sudden or over_model_k > _FAR_ABOVE * least_k, dt_s)
    slowly = learned.age_s > _GROWN_S and rise_k < 1.1 * learned.highest_rise_k
    slowly = slowly and excess_k > max(least_k, _SLOW_SIGMAS * sigma_k)
    learned.slowly_over_s = _timed(learned.slowly_over_s, slowly, dt_s)
    if _has_lasted(learned) and not (state.stage and fans_may_rest(model, state)):
        _raise(learned, SUDDEN if sudden or slowly else FAR_ABOVE_MODEL)


@helper
def _has_lasted(learned: Struct) -> bool:
    return bool(learned.over_s > DELAY_S or learned.slowly_over_s > SLOW_DELAY_S)


@helper
def fans_may_rest(model: Struct, state: Struct) -> bool:
    """With no signal, a thermostat near or below its setting may be either way."""
    if not model.thermostat or state.stage_given:
        return False
    sensed_c = state.report.hot_spot_c if model.stages_follow_hot_spot else state.top_oil.value_c
    return bool(sensed_c < model.stage[int(state.stage)].on_c + _THERMOSTAT_SLACK_K)


@helper
def _follow_failed_stage(model: Struct, state: Struct, departure_k: float) -> None:
    """A fault clears when the load falls, but its fans are no better until they are seen to cool."""
    learned = state.learned
    if learned.fault and learned.fault != FOULED:
        learned.failed_stage, learned.proven_s = learned.failed_stage or state.stage, 0.0
    elif learned.failed_stage:
        if departure_k - learned.reference_k > model.cooling_excess_k:
            learned.proven_s = 0.0
        elif state.stage >= learned.failed_stage and learned.unseen_k < _SETTLED_K:
            learned.proven_s += min(learned.tick_s, HOUR_S)
        if learned.proven_s >= _PROOF_S:
            learned.failed_stage = 0.0


@helper
def _timed(lasted_s: float, holds: bool, dt_s: float) -> float:
    """The first step that shows a condition starts its time."""
    return 0.0 if not holds else lasted_s + dt_s if lasted_s else 1e-3


@helper
def _raise(learned: Struct, fault: int) -> None:
    learned.fault, learned.fault_s, learned.fault_departure_k, learned.calm_s = fault, 0.0, 0.0, 0.0
    learned.weights[DISTURBANCE] = 0.0


@helper
def _clear(learned: Struct) -> None:
    learned.fault = learned.fault_share = learned.over_s = learned.slowly_over_s = learned.kept_s = 0.0


@helper
def _over_baseline_k(learned: Struct, departure_k: float, rise_k: float) -> float:
    """The baseline may have been a constant or a share of the rise, so the warmer of the two is allowed.

    Nor is oil that is no warmer than the site file says held against a unit.
    """
    scaled_k = learned.baseline_k * max(rise_k, LEAST_RISE_K) / max(learned.baseline_rise_k, LEAST_RISE_K)
    return float(departure_k - max(learned.baseline_k, scaled_k, 0.0))


@helper
def _learn(model: Struct, learned: Struct, departure_k: float, outdoors: bool) -> None:
    seconds = min(learned.tick_s, HOUR_S)
    if learned.unseen_k < _SETTLED_K:
        _follow_last_days(model, learned, seconds, departure_k, outdoors)
    if learned.fault:
        _sit_out(model, learned, seconds, departure_k, outdoors)
        return
    if learned.unseen_k >= _SETTLED_K or _has_lasted(learned):
        return
    if not learned.age_s:
        learned.weights[OFFSET] = learned.newer[OFFSET] = learned.older[OFFSET] = learned.lowest_k
        learned.reference_k = learned.usual[OFFSET] = learned.lowest_k
    take_in(learned, departure_k)
    learned.age_s += seconds
    learned.highest_rise_k = max(learned.rise_k, learned.highest_rise_k * (1.0 - seconds / (180 * DAY_S)))
    said_k = learned.reference_k
    if learned.age_s < _YOUNG_S:
        said_k = predict_k(learned, learned.older, learned.older_highest_k)
    # Capped, so that the start of a fault does not widen what is usual.
    error_k = min(abs(departure_k - said_k), 1.0 + 2.5 * math.sqrt(learned.variance_k2))
    weight = seconds / clip(0.5 * learned.age_s, 0.5 * DAY_S, _ERROR_MEMORY_S)
    learned.variance_k2 += weight * (error_k * error_k - learned.variance_k2)
    if learned.age_s <= _BASELINE_S:
        learned.baseline_k += seconds / learned.age_s * (departure_k - learned.baseline_k)
        learned.baseline_rise_k += seconds / learned.age_s * (learned.rise_k - learned.baseline_rise_k)
    learned.kept_s += seconds
    if learned.kept_s >= clip(learned.age_s / 2.0, 0.5 * _REFERENCE_AGE_S, _REFERENCE_AGE_S):
        learned.kept_s, weight = 0.0, 1.0 if learned.age_s < _YOUNG_S else _REFERENCE_AGE_S / _USUAL_S
        for term in range(DISTURBANCE):
            learned.usual[term] += weight * (learned.newer[term] - learned.usual[term])
            learned.older[term], learned.newer[term] = learned.newer[term], learned.weights[term]
        learned.older_highest_k, learned.newer_highest_k = learned.newer_highest_k, learned.highest_rise_k


@helper
def _follow_last_days(
    model: Struct, learned: Struct, seconds: float, departure_k: float, outdoors: bool
) -> None:
    weight = seconds / min(learned.age_s + seconds, _YOUNG_S)
    away_k, rise_k = departure_k - learned.mean_k, learned.rise_k - learned.mean_rise_k
    learned.mean_k += weight * away_k
    learned.mean_rise_k += weight * rise_k
    # For the ratings, which must know how the departure grows with the load, and with its pace.
    pace_k, left = learned.rise_k - learned.slow_rise_k, 1.0 - weight
    learned.rise_by_rise = left * (learned.rise_by_rise + weight * rise_k * rise_k) + _TINY
    learned.rise_by_pace = left * (learned.rise_by_pace + weight * rise_k * pace_k) + _TINY
    learned.pace_by_pace = left * (learned.pace_by_pace + weight * pace_k * pace_k) + _TINY
    learned.rise_by_departure = left * (learned.rise_by_departure + weight * rise_k * away_k) + _TINY
    learned.pace_by_departure = left * (learned.pace_by_departure + weight * pace_k * away_k) + _TINY
    limit_k = model.cooling_excess_k + model.cooling_excess_share * learned.mean_rise_k
    over_k = _over_baseline_k(learned, learned.mean_k, learned.mean_rise_k)
    if outdoors and learned.age_s > _BASELINE_S and over_k > limit_k and not learned.fault:
        _raise(learned, FOULED)


@helper
def _sit_out(model: Struct, learned: Struct, seconds: float, departure_k: float, outdoors: bool) -> None:
    """Only the fault's size is followed. A day's change that is no worse than the baseline is accepted."""
    excess_k = departure_k - predict_k(learned, learned.weights, learned.highest_rise_k)
    share = max(excess_k, 0.0) / max(learned.rise_k, LEAST_RISE_K)
    learned.fault_share += seconds / (seconds + _SHOWN_S) * (share - learned.fault_share)
    learned.fault_s += seconds
    weight = seconds / min(learned.fault_s, DAY_S)
    over_k = _over_baseline_k(learned, departure_k, learned.rise_k)
    learned.fault_departure_k += weight * (over_k - learned.fault_departure_k)
    as_ever = learned.fault_departure_k < _CLEARS_AT * model.cooling_excess_k or not outdoors
    if learned.fault == SUDDEN and learned.fault_s >= DAY_S and as_ever:
        _clear(learned)
        learned.weights[OFFSET] += excess_k
        for term in range(DISTURBANCE):
            learned.newer[term] = learned.older[term] = learned.usual[term] = learned.weights[term]
        learned.newer_highest_k = learned.older_highest_k = learned.highest_rise_k
        learned.reference_k = departure_k
        # As when wrong wiring was mended: begin again. The day's mean shows it, should it end at light load.
        over_cool_baseline_k = learned.fault_departure_k - learned.baseline_k if outdoors else 0.0
        if max(excess_k, over_cool_baseline_k) > _FAR_ABOVE * model.cooling_excess_k:
            unlearn(learned, 0, TERMS)
            learned.age_s = learned.variance_k2 = learned.reference_k = learned.highest_rise_k = 0.0
            learned.newer_highest_k = learned.older_highest_k = 0.0
            learned.lowest_k = max(departure_k, 0.0)
