"""Learns how a unit's oil departs from its model, compiled. It sits on top of any thermal model.

A Kalman filter weighs a few terms, whose sum is measured less modelled top oil. The weights drift slowly.
The last term is a passing disturbance, such as a shower.
"""

import math

import numpy as np

from edge_agent.monitor.usual import DAY_S
from edge_agent.physics.compiler.fast_math import exp
from edge_agent.physics.compiler.jit import helper
from edge_agent.physics.structs import HOUR_S, TERMS, Struct
from edge_agent.physics.thermal import clip

OFFSET, RISE, SLOWER_OIL, QUICKER_AIR, FIRST_WAVE, DISTURBANCE = 0, 1, 2, 3, 4, TERMS - 1
# By term: the spread of its weight at the start, and its drift in a day.
_SPREADS = np.array([5.0, 0.3, 0.5, 0.2, 1.0, 1.0, 0.5, 0.5, 1.5])
_DRIFTS = np.array([1.0, 0.01, 0.01, 0.01, 0.1, 0.1, 0.05, 0.05, 0.0])
_DISTURBANCE_S = 3 * HOUR_S
_NOISE_K = 0.3
_OUTLIER_SIGMAS = 3.0
_STALE_S = 14 * DAY_S
_WAVE_POINTS = 288
_ANGLES = np.linspace(0, 2 * math.pi, _WAVE_POINTS, endpoint=False)
_WAVES = np.column_stack([wave(n * _ANGLES) for n in (1, 2) for wave in (np.cos, np.sin)])


@helper
def remaining(seconds: float, lag_s: float) -> float:
    return exp(-min(seconds / lag_s, 50.0))


@helper
def set_terms(state: Struct, learned: Struct, ambient_c: float, left: float, left_slowly: float) -> None:
    """`left` is what the oil's lag leaves of a change, since the terms were last set."""
    learned.ambient_c = ambient_c + (learned.ambient_c - ambient_c) * left
    learned.rise_k = state.oil_model_c - learned.ambient_c
    learned.slow_rise_k = learned.rise_k + (learned.slow_rise_k - learned.rise_k) * left_slowly
    terms = learned.terms
    terms[OFFSET] = terms[DISTURBANCE] = 1.0
    terms[RISE], terms[SLOWER_OIL] = learned.rise_k, learned.slow_rise_k - learned.rise_k
    terms[QUICKER_AIR] = ambient_c - learned.ambient_c
    point = int(state.followed_s * (_WAVE_POINTS / DAY_S)) % _WAVE_POINTS
    for wave in range(4):  # the sun, and whatever else comes daily
        terms[FIRST_WAVE + wave] = _WAVES[point, wave]


@helper
def predict_k(learned: Struct, weights: Struct, highest_rise_k: float) -> float:
    """Without the disturbance. Above the highest rise that they saw, no weights make the oil cooler still."""
    terms = learned.terms
    of_load_k = weights[RISE] * terms[RISE] + weights[SLOWER_OIL] * terms[SLOWER_OIL]
    if of_load_k < 0.0 and learned.rise_k > highest_rise_k > 0.0:
        of_load_k *= highest_rise_k / learned.rise_k
    total_k = weights[OFFSET] + of_load_k
    for term in range(QUICKER_AIR, DISTURBANCE):
        total_k += weights[term] * terms[term]
    return float(total_k)


@helper
def correction_k(learned: Struct) -> float:
    """What to add to the model when nothing measures the oil. Old news of cool oil is let go."""
    total_k = predict_k(learned, learned.weights, learned.highest_rise_k) + learned.weights[DISTURBANCE]
    total_k += learned.fault_share * max(learned.rise_k, 0.0)
    if total_k < 0.0:
        total_k *= clip(2.0 - learned.unread_s * (1.0 / _STALE_S), 0.0, 1.0)
    return float(total_k)


@helper
def unlearn(learned: Struct, first: int, stop: int) -> None:
    """Put these terms as they are at the start."""
    for term in range(first, stop):
        learned.weights[term] = 0.0
        if term < DISTURBANCE:
            learned.newer[term] = learned.older[term] = learned.usual[term] = 0.0
        for other in range(TERMS):
            learned.covariance[max(term, other) * TERMS + min(term, other)] = 0.0
        learned.covariance[term * TERMS + term] = _SPREADS[term] * _SPREADS[term]


@helper
def drift(learned: Struct, seconds: float) -> None:
    covariance, left = learned.covariance, remaining(seconds, _DISTURBANCE_S)
    if left < 1.0 and abs(learned.weights[DISTURBANCE]) + abs(covariance[DISTURBANCE * TERMS]) < 1e-9:
        left = 0.0  # or they would fade into subnormal numbers, which are slow
    learned.weights[DISTURBANCE] *= left
    for term in range(DISTURBANCE):
        covariance[DISTURBANCE * TERMS + term] *= left
        at = term * TERMS + term
        if covariance[at] < _SPREADS[term] * _SPREADS[term]:
            covariance[at] += _DRIFTS[term] * _DRIFTS[term] * seconds * (1.0 / DAY_S)
    usual = _SPREADS[DISTURBANCE] * _SPREADS[DISTURBANCE]
    covariance[TERMS * TERMS - 1] = usual + (covariance[TERMS * TERMS - 1] - usual) * left * left


@helper
def take_in(learned: Struct, departure_k: float) -> None:
    """One reading. What is far from the prediction moves the disturbance, and hardly the weights."""
    terms, weights, covariance, gain = learned.terms, learned.weights, learned.covariance, learned.gain
    error_k, variance = departure_k, _NOISE_K * _NOISE_K
    for row in range(TERMS):
        total = 0.0
        for column in range(TERMS):
            total += covariance[max(row, column) * TERMS + min(row, column)] * terms[column]
        gain[row] = total
        variance += total * terms[row]
        error_k -= weights[row] * terms[row]
    surprise = max(error_k * error_k * (1.0 / _OUTLIER_SIGMAS**2) - variance, 0.0)
    covariance[TERMS * TERMS - 1] += surprise
    gain[DISTURBANCE] += surprise
    per_variance = 1.0 / (variance + surprise)
    for row in range(TERMS):
        share = gain[row] * per_variance
        weights[row] += share * error_k
        for column in range(row + 1):
            covariance[row * TERMS + column] -= share * gain[column]
