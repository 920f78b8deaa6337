"""A copy of a monitor's state, driven by made-up load and ambient. Ratings and forecasts run on it."""

import copy
from typing import Any, Self

import numpy as np

from edge_agent.config.spec import TransformerSpec
from edge_agent.fields.series import Floats
from edge_agent.monitor import Monitor
from edge_agent.monitor.harmonics import expect_harmonics
from edge_agent.physics import structs
from edge_agent.physics.compiler.jit import kernel
from edge_agent.physics.layers import observe
from edge_agent.physics.step import drive
from edge_agent.physics.structs import Struct

_FIELDS = {
    "hot_spot_c": "report.hot_spot_c",
    "top_oil_c": "top_oil.value_c",
    "bubbling_margin_k": "report.bubbling_margin_k",
    "loss_of_life_h": "life_h.total",
    "layered_loss_of_life_h": "report.layered_loss_of_life_h",
    "worst_layer": "report.worst_layer",
    "dp": "report.dp",
}
HOT_SPOT, TOP_OIL, BUBBLING_MARGIN, LOSS_OF_LIFE, LAYERED_LOSS_OF_LIFE, WORST_LAYER, DP = range(len(_FIELDS))
_PICKS = np.array([structs.flat_index(path) for path in _FIELDS.values()], np.int64)


@kernel
def _drive_rows(
    models: Any,
    states: Any,
    flat: Any,
    steps_s: Any,
    load_pu: Any,
    ambient_c: Any,
    picks: Any,
    trace: Any,
) -> None:
    model, state = models[0], states[0]
    stride = len(steps_s) // trace.shape[1]
    for column in range(trace.shape[1]):
        for row in range(column * stride, (column + 1) * stride):
            drive(model, state, steps_s[row], load_pu[row], ambient_c[row])
        observe(model, state)
        for field in range(len(picks)):
            trace[field, column] = flat[picks[field]]


def rating_doubts(spec: TransformerSpec) -> list[str]:
    """A trial runs on the model alone, so it is no better than the ratings behind that."""
    if spec.top_oil_rise_k or (spec.stages and spec.stages[-1].top_oil_rise_k):
        return []
    return ["The oil's rated rise is a typical one. Set top_oil_rise_k from the test report."]


def harmonic_doubts(state: Struct) -> list[str]:
    doubt = "The harmonic losses are estimated, from THD alone or from earlier readings."
    return [doubt] if state["harmonics"]["estimated"] else []


def _doubt_cool_oil(state: structs.Struct) -> None:
    """Oil that nothing measures is taken as no cooler than its model, whatever was learned of it."""
    oil = state["top_oil"]
    if state["learned"]["begun"] > 0 and not oil["measured"] and (lift_k := -oil["offset_k"]) > 0:
        oil["offset_k"], oil["value_c"] = 0, oil["value_c"] + lift_k
        hot_spots = state["winding"]["hot_spot"]
        hot_spots["offset_k"] -= lift_k * hot_spots["measured"]
        if not state["report"]["hot_spot_source"]:
            state["report"]["hot_spot_c"] += lift_k
        state["report"]["bubbling_margin_k"] -= lift_k


class Trial:
    def __init__(self, monitor: Monitor, for_years: bool = False) -> None:
        self.models, self.states = monitor.kernel_arrays()
        _doubt_cool_oil(self.states[0])
        expect_harmonics(self.states[0], for_years)
        # So that a made-up ambient does not move top oil at once.
        self.states["annex_g"]["stage_number"] *= -1
        self.flat = self.states.view(np.float64)

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.states = structs.copy_struct(self.states)
        twin.flat = twin.states.view(np.float64)
        return twin

    def up_to(self, stage: int) -> Self:
        """A copy, with a model of its own, in which the cooling stages above this one do not work."""
        twin = self.copy()
        twin.models = structs.copy_struct(self.models)
        twin.models["stages"] = stage + 1
        twin.states["stage"] = min(twin.states[0]["stage"], stage)
        twin.states["decay_step_s"] = 0  # so that a caller may change the model's lags
        return twin

    def holding(self, stage: int) -> Self:
        """A copy in which this cooling stage runs all the time."""
        twin = self.up_to(stage)
        twin.models["thermostat"] = 1
        twin.models["stage"]["on_c"] = twin.models["stage"]["off_c"] = -np.inf
        return twin

    def steady_rise_k(self, load_pu: float, ambient_c: float) -> float:
        """Of the top oil, once this load has lasted. The trial is untouched."""
        lasted_s, before = 10 * self.models["stage"]["oil_lag_s"].max(), self.flat.copy()
        trace = self.run(np.array([lasted_s]), np.array([load_pu]), np.array([ambient_c]))
        self.flat[:] = before
        return float(trace[TOP_OIL, 0] - ambient_c)

    def now(self) -> Floats:
        """The fields of a trace, as they stand."""
        return np.asarray(self.flat[_PICKS])

    def set_layer_life(self, life_h: Floats) -> None:
        """Replace the life that each winding's layers have lost."""
        windings = self.states[0]["winding"]
        windings["layer_life_h"], windings["layer_life_carry"] = life_h, 0
        no_time = np.zeros(1)
        self.run(no_time, self.states["load_pu"].copy(), self.states["ambient_c"].copy())  # renews the report

    def run(self, steps_s: Floats, load_pu: Floats, ambient_c: Floats, stride: int = 1) -> Floats:
        """Take the steps, a multiple of `stride`. Returns a row for each field, a column for each stride."""
        assert len(steps_s) == len(load_pu) == len(ambient_c) and len(steps_s) % stride == 0
        trace = np.empty((len(_PICKS), len(steps_s) // stride))
        # For an array of any other kind, the kernel would be compiled again.
        load_pu, ambient_c = np.ascontiguousarray(load_pu, float), np.ascontiguousarray(ambient_c, float)
        _drive_rows(self.models, self.states, self.flat, steps_s, load_pu, ambient_c, _PICKS, trace)
        return trace
