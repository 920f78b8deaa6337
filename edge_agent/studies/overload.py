"""Steady loads tried on a copy of the unit, each from the same state and on a given cooling."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from edge_agent.config.cooling import default_constants
from edge_agent.config.spec import TransformerSpec
from edge_agent.config.studies import Limits
from edge_agent.fields.advice import Limit
from edge_agent.fields.series import Floats
from edge_agent.physics.structs import LEAST_RISE_K
from edge_agent.studies import trial
from edge_agent.studies.cooling_shown import Cooling, usual_factor

MARGIN_K = 0.08  # a rating aims this far below its limit, which covers a peak between two looks
TOLERANCE_K = 0.02
_THERMAL_LIMITS: tuple[Limit, ...] = ("hot_spot", "top_oil", "bubbling")
_ROWS = [trial.HOT_SPOT, trial.TOP_OIL, trial.BUBBLING_MARGIN]
_SIGNS = np.array([1.0, 1.0, -1.0])  # so that more is worse for all three
_LOAD_STEP_PU = 1e-4
_GRID_PU = 0.125  # heat is convex in load, so a straight line between two of these errs to the safe side


class Overload:
    """Oil that is warmer than the model's is had by warming the air, which suits every thermal model."""

    def __init__(self, start: trial.Trial, spec: TransformerSpec, cooling: Cooling, ambient_c: float) -> None:
        self._spec, self._cooling, self._ambient_c = spec, cooling, ambient_c
        self._top = (cooling.stages or max(len(spec.stages), 1)) - 1
        self._steady = start.holding(self._top)
        self._origin = start.holding(self._top) if cooling.held else start.up_to(self._top)
        state = self._origin.states[0]
        self.now = self._origin.now()
        self.start = self.now[_ROWS] * _SIGNS
        self._rise_now_k = float(state["top_oil"]["value_c"] - state["ambient_c"])
        if cooling.gradient_factor > 1:  # the probes' excess lives on in the factor, and must not count twice
            windings = state["winding"]
            excess_k = np.maximum(windings["hot_spot"]["offset_k"], 0)
            windings["gradient_k"] += excess_k
            windings["flow_k"] += excess_k
            windings["hot_spot"]["offset_k"] -= excess_k
        self._trial = self._origin.up_to(self._top)
        # Views, since each run scales these, and a field is slow to look up.
        stages = self._trial.models["stage"][0]
        self._gradients_k, self._lags_s = stages["gradient_k"], stages["oil_lag_s"]
        self._given_gradients_k, self._given_lags_s = self._gradients_k.copy(), self._lags_s.copy()

        self._constants = spec.constants(self._top)
        given = spec.stages[self._top].cooling if spec.stages else None
        self._standard = default_constants(given or spec.cooling, spec.thermal_model)
        self._fitted_pu = spec.fitted_load_pu[1] if spec.fitted_load_pu else math.inf
        self._grid: dict[int, tuple[float, float]] = {}
        self._heats: dict[tuple[float, float], list[tuple[float, float]]] = {}
        self._factor = cooling.oil_factor
        self._is_worse = self._factor > 1 or cooling.steeper > 0 or cooling.lag_factor < 1
        # The factor may be 1 only because the oil is cooler than its model, which leaves room to be steeper.
        self._usual_rise_k = max(float(state["learned"]["mean_rise_k"]), LEAST_RISE_K)
        self._usual_factor = min(usual_factor(state), self._factor)
        if self._factor > 1 and (load_pu := float(state["load_pu"])) > self._fitted_pu:
            rise_k = self._steady.steady_rise_k(load_pu, ambient_c)
            self._factor = max(self._factor * rise_k / self._extrapolated_k(load_pu, rise_k), 1.0)

    def run(self, load_pu: float, seconds: float) -> Floats:
        at_s, steps_s = times_s(seconds), _steps_s(seconds)
        self._trial.flat[:] = self._origin.flat
        ambient_c = np.full(len(steps_s), self._ambient_c)
        gradient_factor, lag_factor = self._cooling.gradient_factor, 1.0
        if self._is_worse or load_pu > self._fitted_pu:
            warming_k, rise_k = self._between_grid(load_pu)
            # Poor cooling also makes oil slow, which is to be counted on only while that does harm.
            to_shed_k = max(self._rise_now_k - rise_k, 0.0) * (1 - 1 / self._factor)
            lag_s = self._factor * self._given_lags_s[self._top]
            ambient_c += warming_k + to_shed_k * np.exp(-at_s[:-1] / lag_s)
            if heats := rise_k > self._rise_now_k:
                lag_factor = self._cooling.lag_factor
            if load_pu > self._fitted_pu:
                own, standard = self._constants, self._standard
                steeper = max(standard.winding_exponent - own.winding_exponent, 0)
                gradient_factor *= (load_pu / max(self._fitted_pu, 0.05)) ** steeper
                if heats:
                    lag_factor = min(standard.oil_time_constant_min / own.oil_time_constant_min, lag_factor)
        np.multiply(self._given_gradients_k, gradient_factor, out=self._gradients_k)
        np.multiply(self._given_lags_s, lag_factor, out=self._lags_s)
        return self._trial.run(steps_s, np.full(len(steps_s), load_pu), ambient_c)

    def highest_load(self, limits: Limits, seconds: float) -> tuple[float, Limit]:
        """What is already past its limit may not rise, and must be back within it at the end."""
        aims, starts = (_ceilings(limits) - MARGIN_K).tolist(), self.start.tolist()
        binding: dict[float, Limit] = {}

        def excess_k(load_pu: float) -> float:
            rows = zip(self._heat(load_pu, seconds), aims, starts, strict=True)
            excess = [float(max(peak - max(aim, at), end - aim)) for (peak, end), aim, at in rows]
            binding[load_pu] = _THERMAL_LIMITS[excess.index(worst_k := max(excess))]
            return worst_k

        if (at_most_k := excess_k(limits.load_pu)) <= 0:
            return limits.load_pu, "current"
        load_pu = _last_below_zero(excess_k, limits.load_pu, at_most_k)
        return load_pu, binding[load_pu]

    def is_past(self, limits: Limits) -> bool:
        return bool((self.start > _ceilings(limits)).any())

    def first_limit(
        self, limits: Limits, load_pu: float, trace: Floats, seconds: float
    ) -> tuple[float | None, Limit | None]:
        if self.is_past(limits):
            return 0.0, _THERMAL_LIMITS[(self.start - _ceilings(limits)).argmax()]
        if load_pu > limits.load_pu:
            return 0.0, "current"
        return min(self.limits_ahead(limits, trace, seconds), default=(None, None))

    def limits_ahead(self, limits: Limits, trace: Floats, seconds: float) -> list[tuple[float, Limit]]:
        """When a trace reaches each thermal limit that is not passed already."""
        excess = np.column_stack([self.start, trace[_ROWS] * _SIGNS[:, None]]) - _ceilings(limits)[:, None]
        crossings = []
        for limit, excess_k in zip(_THERMAL_LIMITS, excess, strict=True):
            if past := int((excess_k > 0).argmax()):
                around = slice(past - 1, past + 1)
                after_s = np.interp(0, excess_k[around], times_s(seconds)[around])
                crossings.append((float(math.floor(after_s)), limit))
        return crossings

    def _heat(self, load_pu: float, seconds: float) -> list[tuple[float, float]]:
        """Each thermal limit's figure, at its worst and at the end. The loadings try many of the same."""
        if (load_pu, seconds) not in self._heats:
            heat = self.run(load_pu, seconds)[: len(_ROWS)] * _SIGNS[:, None]
            pairs = zip(heat.max(axis=1).tolist(), heat[:, -1].tolist(), strict=True)
            self._heats[load_pu, seconds] = list(pairs)
        return self._heats[load_pu, seconds]

    def _between_grid(self, load_pu: float) -> tuple[float, float]:
        below, part = divmod(load_pu / _GRID_PU, 1)
        low, high = self._on_grid(int(below)), self._on_grid(int(below) + 1)
        return low[0] + part * (high[0] - low[0]), low[1] + part * (high[1] - low[1])

    def _on_grid(self, index: int) -> tuple[float, float]:
        """How much warmer the air must be for the model to settle at the rise counted on, and that rise."""
        if index not in self._grid:
            load_pu = index * _GRID_PU
            own_k = self._steady.steady_rise_k(load_pu, self._ambient_c)
            steepened = self._usual_factor * (max(own_k, 0) / self._usual_rise_k) ** self._cooling.steeper
            rise_k = max(self._factor * self._extrapolated_k(load_pu, own_k), steepened * own_k)
            # Warm oil is thin and warm copper lossy, so a model may rise by another amount in warmer air.
            warm_k = self._steady.steady_rise_k(load_pu, self._ambient_c + min(rise_k - own_k, 100.0))
            self._grid[index] = max(rise_k - warm_k, 0.0), rise_k
        return self._grid[index]

    def _extrapolated_k(self, load_pu: float, own_k: float) -> float:
        """Above a fit's range, the rise grows at least as the standard's does: in ratio, and in kelvin."""
        if load_pu <= self._fitted_pu:
            return own_k
        ratio, rating_pu = self._constants.loss_ratio, self._spec.stage_ratings_pu()[self._top]
        at_edge, here = (
            ((1 + ratio * (pu / rating_pu) ** 2) / (1 + ratio)) ** self._standard.oil_exponent
            for pu in (self._fitted_pu, load_pu)
        )
        edge_k = self._steady.steady_rise_k(self._fitted_pu, self._ambient_c)
        added_k = self._standard.top_oil_rise_k * (here - at_edge)
        return float(max(own_k, edge_k * here / at_edge, edge_k + added_k))


def _ceilings(limits: Limits) -> Floats:
    return np.array([limits.hot_spot_c, limits.top_oil_c, -limits.bubbling_margin_k])


@lru_cache(maxsize=32)
def times_s(seconds: float) -> Floats:
    """From 0. Each step is a tenth of the time gone, as transients die away: half a minute to an hour."""
    times = [0.0]
    while times[-1] < seconds:
        times.append(min(times[-1] + min(max(30.0, times[-1] / 10), 3600.0), seconds))
    return np.array(times)


@lru_cache(maxsize=32)
def _steps_s(seconds: float) -> Floats:
    return np.diff(times_s(seconds))


def _last_below_zero(excess_k: Callable[[float], float], high_pu: float, high_k: float) -> float:
    """The Illinois method on load^1.6, with which heat is nearly linear. It returns a load that it tried.

    scipy's root finders would do, but the running agent does not load scipy.
    """
    low_pu, low_k, side = 0.0, excess_k(0.0), 0
    gap_k = -low_k
    while gap_k > TOLERANCE_K and high_pu - low_pu > 1.5 * _LOAD_STEP_PU:
        share = low_k / (low_k - high_k)
        guess_pu = ((1 - share) * low_pu**1.6 + share * high_pu**1.6) ** (1 / 1.6)
        guess_pu = round(min(max(guess_pu, low_pu + _LOAD_STEP_PU), high_pu - _LOAD_STEP_PU), 4)
        if (guess_k := excess_k(guess_pu)) <= 0:
            high_k /= 2 if side < 0 else 1
            low_pu, low_k, gap_k, side = guess_pu, guess_k, -guess_k, -1
        else:
            low_k /= 2 if side > 0 else 1
            high_pu, high_k, side = guess_pu, guess_k, 1
    return low_pu
