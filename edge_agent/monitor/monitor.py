"""One transformer, followed through time."""

import copy
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from edge_agent.common.errors import InputError, suggest
from edge_agent.config.spec import NEW_PAPER_DP, TransformerSpec
from edge_agent.fields.inputs import HARMONIC_INPUTS
from edge_agent.fields.sample import Sample
from edge_agent.fields.series import Floats, Series
from edge_agent.monitor.channels import NEVER_S, Channels
from edge_agent.monitor.fields import QUICK_FIELDS, columns, layer_columns, sample_maker
from edge_agent.monitor.follow import equilibrate_paper, follow_rows
from edge_agent.monitor.harmonics import expect_harmonics
from edge_agent.monitor.learned import bind_to_ratings, set_aside
from edge_agent.monitor.model import WHOLE_LIFE_INVERSE_DP, build_model, build_state, set_layer_moisture
from edge_agent.monitor.results import Results
from edge_agent.monitor.state import Packer, restore
from edge_agent.monitor.usual import MOMENT_S
from edge_agent.physics import structs
from edge_agent.physics.ageing import set_acid

LONGEST_STEP_S = 200 * structs.YEAR_S
_BLOCK_ROWS = 1 << 15
_TIME = structs.flat_index("time_s")
_NO_STEPS = np.zeros(0)
_NO_PLACES = np.zeros(0, np.int64)
_NOTHING_KEPT = (_NO_PLACES, np.zeros((0, 0)), _NO_PLACES, np.zeros((0, 0), np.uint8), 0, True)


class Monitor:
    """Give it readings one at a time with `step`, or as arrays with `run`: the results are the same.

    Use a monitor from one thread at a time. Copies are independent, and run in parallel.
    """

    def __init__(self, spec: TransformerSpec, state: bytes | None = None) -> None:
        """Start new, or from what `save` gave. The ratings may have changed since; consumed life is kept."""
        self.spec = spec
        self._maker = sample_maker(tuple(spec.windings), spec.layers)
        self._longest_step_s = min(spec.longest_step_s(), LONGEST_STEP_S)
        self._models = build_model(spec)
        self._packer: Packer | None = None
        self._adopt(build_state(spec), Channels(spec))
        self._note_layout()
        if state is not None:
            self._restore(state)
        self._set_acid(self._states[0]["acid"] or spec.acid_number_mg_koh_g or 0)
        self._follow(_NO_STEPS, self._row)

    def step(self, dt_s: float, readings: Mapping[str, float | Sequence[float]]) -> Sample:
        """Advance by `dt_s`, through which these readings held. The first step sets a steady state.

        A reading is a value, or one for each point. NaN is a bad reading; a missing name is not fitted.
        """
        if not 0 <= dt_s < self._longest_step_s:
            self._check_step(dt_s)
        values: list[float] = []
        layout = {}
        for name, reading in readings.items():
            if isinstance(reading, float) or not isinstance(reading, (list, Iterable)):  # the ABC is slow
                values.append(reading)
                layout[name] = 1
            else:
                values.extend(reading)
                layout[name] = len(reading)
        self._fit(layout)
        self._row[0] = values
        self._one_step[0] = dt_s
        self._flat[_TIME] = structs.NO_TIME_S
        self._follow(self._one_step, self._row)
        return self._maker.make(self._flat, self._channels)

    def skip(self, seconds: float) -> None:
        """Pass time with no readings, at the usual load and ambient. It is counted as estimated."""
        _check_duration(seconds)
        if self.started and seconds > 0:
            self._one_step[0] = seconds
            self._flat[_TIME] += seconds
            self._follow(self._one_step, self._row, gap_s=-1.0)

    def forget_temperatures(self) -> None:
        """After an unknown time away. The next step sets a steady state; the paper stays as it is."""
        state = self._states[0]
        state["started"] = 0
        for estimate in (state["top_oil"], state["bottom_oil"], state["winding"]["hot_spot"]):
            estimate["measured"] = estimate["ever_measured"] = estimate["handover_s"] = 0
        self._fit({})

    def run(
        self,
        series: Series,
        progress: Callable[[int], object] | None = None,
        *,
        fields: Iterable[str] | None = None,
        gap_s: float | None = None,
    ) -> Results:
        """Step through a series. A run carries on from the last row of the run before, if it is later.

        `progress` is given the number of rows done since its last call. `fields` limits the columns kept.
        Steps longer than `gap_s` are gaps; when running a series in parts, give the whole series' threshold.
        """
        time_s = np.asarray(series.time_s, np.float64)
        steps_s = np.empty(len(time_s))
        steps_s[:1] = np.maximum(time_s[:1] - self._flat[_TIME], 0)
        np.subtract(time_s[1:], time_s[:-1], out=steps_s[1:])
        gap_s = series.gap_threshold_s() if gap_s is None else gap_s
        results = self._run(time_s, steps_s, series.inputs, gap_s, fields, progress)
        if len(time_s):
            self._flat[_TIME] = time_s[-1]
        return results

    def project(
        self,
        dt_s: ArrayLike,
        load_pu: ArrayLike,
        ambient_c: ArrayLike,
        *,
        fields: Iterable[str] | None = None,
    ) -> Results:
        """What would follow from here, step by step, on load and ambient alone. This monitor is untouched.

        Each argument is a value or an array. It always uses the `exact` solver. Times count from now.
        """
        return self._project(dt_s, load_pu, ambient_c, fields, expected=False)

    def expect(self, dt_s: ArrayLike, load_pu: ArrayLike, ambient_c: ArrayLike) -> Results:
        """Internal, for the outlook: a projection of the temperatures, with what was learned of the oil."""
        return self._project(dt_s, load_pu, ambient_c, ("top_oil_c", "hot_spot_c"), expected=True)

    def _project(
        self,
        dt_s: ArrayLike,
        load_pu: ArrayLike,
        ambient_c: ArrayLike,
        fields: Iterable[str] | None,
        expected: bool,
    ) -> Results:
        steps_s, loads, ambients = np.broadcast_arrays(np.atleast_1d(dt_s), load_pu, ambient_c)
        twin = self.copy()
        if self.spec.solver != "exact":
            twin._models, twin._longest_step_s = structs.copy_struct(self._models), LONGEST_STEP_S
            twin._models["solver"] = structs.EXACT
        steps_s = np.array(steps_s, np.float64)
        inputs = {"load_pu": loads, "ambient_c": ambients}
        if self.started:  # an ambient that was only assumed is no reason to start from a steady state
            twin._states["usual_ambient_s"] = max(self._states[0]["usual_ambient_s"], MOMENT_S)
        if expected and self._states[0]["stage_given"] and not self._models[0]["thermostat"]:
            # Nothing says what stops fans that are seen to run. More start as the load needs them.
            needed = np.searchsorted(self.spec.stage_ratings_pu()[:-1], loads)
            inputs["cooling_stage"] = np.maximum(needed, self._states[0]["stage"])
        if expected and "top_oil_c" in self._channels.layout:  # as if its sensor were lost
            inputs["top_oil_c"] = np.full(steps_s.shape, np.nan)
            twin._channels.structs["age_s"] = NEVER_S
        twin._fit(dict.fromkeys(inputs, 1))
        twin._channels.structs["frozen_after_s"] = 0  # a what-if may hold its load for ever
        twin._states["tap_factor"] = self._states["tap_factor"]
        twin._states["harmonics"] = self._states["harmonics"]
        expect_harmonics(twin._states[0])
        return twin._run(np.cumsum(steps_s), steps_s, inputs, math.inf, fields, None)

    def latest(self) -> Sample:
        """The present sample, without stepping."""
        return self._maker.make(self._flat, self._channels)

    @property
    def started(self) -> bool:
        """Whether it has taken a step, in this life or before it was saved."""
        return bool(self._states[0]["started"])

    def save(self) -> bytes:
        """The state, as versioned and checksummed bytes."""
        self._packer = self._packer or Packer(self._channels)
        return self._packer.pack(self._flat, self._channels)

    def copy(self) -> Self:
        """An independent twin."""
        twin = copy.copy(self)
        twin._adopt(structs.copy_struct(self._states), self._channels.copy())
        twin._row = self._row.copy()
        return twin

    def correct(
        self,
        *,
        dp: float | None = None,
        acid_number_mg_koh_g: float | None = None,
        paper_moisture_pct: float | Sequence[float] | None = None,
    ) -> None:
        """Take in a laboratory result or maintenance. Loss of life is history, and stays as it is.

        `dp` becomes the weakest layer's. Moisture is the mean, or a profile from bottom to top.
        """
        for name, value, low, high in (
            ("dp", dp, 50, 2000),
            ("acid_number_mg_koh_g", acid_number_mg_koh_g, 0, 5),
            ("paper_moisture_pct", paper_moisture_pct, 0.05, 10),
        ):
            if value is not None and not (np.size(value) and low <= np.min(value) <= np.max(value) <= high):
                raise InputError(f"{value} is not possible", place=name, mend=f"Give {low} to {high}.")
        state = self._states[0]
        if dp is not None:
            inverse = state["winding"]["inverse_dp"][: self._models[0]["windings"]]
            new = min(1 / NEW_PAPER_DP, 1 / dp, inverse.min())
            worn = inverse - new
            inverse[:] = new + (1 / dp - new) * (worn / worn.max() if worn.max() > 0 else 1)
        if acid_number_mg_koh_g is not None:
            self._set_acid(acid_number_mg_koh_g)
        if paper_moisture_pct is not None:
            equilibrate_paper(self._models, self._states, float(np.mean(paper_moisture_pct)))
            if isinstance(paper_moisture_pct, Iterable):
                set_layer_moisture(state, paper_moisture_pct, self.spec.layers)
            state["moisture_origin"] = structs.MOISTURE_KNOWN
        self._follow(_NO_STEPS, self._row)

    def add_life(self, after: "Monitor", before: "Monitor | None" = None) -> None:
        """Add the life and time that another monitor went through: since it was `before`, or since new."""
        start = Monitor(self.spec, (before or Monitor(after.spec)).save())._states[0]
        end, own = Monitor(self.spec, after.save())._states[0], self._states[0]
        for field in ("life_h", "estimated_life_h"):
            own[field]["total"] += max(end[field]["total"] - start[field]["total"], 0)
        for field in ("followed_s", "estimated_s"):
            own[field] += max(end[field] - start[field], 0)
        own, start, end = own["winding"], start["winding"], end["winding"]
        own["life_h"]["total"] += np.maximum(end["life_h"]["total"] - start["life_h"]["total"], 0)
        for field in ("layer_life_h", "inverse_dp"):
            own[field] += np.maximum(end[field] - start[field], 0)
        self._follow(_NO_STEPS, self._row)

    def kernel_arrays(self) -> tuple[Any, Any]:
        """Internal, for studies: copies of the `MODEL` and `STATE` structs, each in an array of one."""
        states = structs.copy_struct(self._states)
        set_aside(states[0])
        return structs.copy_struct(self._models), states

    def open_loop(self) -> Self:
        """Internal, for a fit: a copy that learns nothing from the temperatures that it is given."""
        twin = self.copy()
        twin._models = structs.copy_struct(self._models)
        twin._models["learns"] = False
        return twin

    def _restore(self, saved: bytes) -> None:
        """Starting conditions that were added to the ratings since are taken in. None can give life back."""
        state, windings = self._states[0], self._states[0]["winding"]
        given_life_h, given_moisture = state["inherited_life_h"], state["moisture_origin"]
        old_normal_life_h = restore(saved, self._flat, self._channels)
        self._note_layout()
        bind_to_ratings(state, self.spec)
        # A given DP is another number of hours under another normal life, but the same wear.
        kept_h = state["inherited_life_h"] * (
            self.spec.normal_life_h / old_normal_life_h if self.spec.initial_dp else 1
        )
        if extra_h := max(given_life_h, kept_h) - state["inherited_life_h"]:
            extra_wear = (given_life_h - kept_h) / self.spec.normal_life_h
            state["inherited_life_h"] += extra_h
            state["life_h"]["total"] += extra_h
            windings["life_h"]["total"] += extra_h
            windings["layer_life_h"] += extra_h
            windings["inverse_dp"] += WHOLE_LIFE_INVERSE_DP * max(extra_wear, 0)
        if given_moisture != structs.MOISTURE_ASSUMED == state["moisture_origin"]:
            self.correct(paper_moisture_pct=self.spec.paper_moisture_pct)

    def _adopt(self, states: Any, channels: Channels) -> None:
        self._states, self._flat, self._channels = states, states.view(np.float64), channels
        self._one_step = np.zeros(1)

    def _set_acid(self, acid_mg_koh_g: float) -> None:
        set_acid(self._models[0], self._states[0], acid_mg_koh_g)

    def _fit(self, layout: dict[str, int]) -> None:
        if tuple(layout.items()) != self._layout:
            if "tap_position" not in layout:
                self._states[0]["tap_factor"] = 1  # or the last tap that was read would stand for ever
            if layout and HARMONIC_INPUTS.isdisjoint(layout):
                self._states["harmonics"] = 0  # and so would the last harmonics
            self._channels.fit(layout)
            self._note_layout()

    def _note_layout(self) -> None:
        self._layout = tuple(self._channels.layout.items())
        self._states[0]["harmonics"]["fitted"] = not HARMONIC_INPUTS.isdisjoint(self._channels.layout)
        self._row = np.zeros((1, len(self._channels.probes)))
        self._packer = None

    def _check_step(self, dt_s: float) -> None:
        _check_duration(dt_s)
        if self.started and dt_s >= self._longest_step_s:
            self.spec.check_step(dt_s)

    def _follow(
        self,
        steps_s: Floats,
        readings: Floats,
        gap_s: float = math.inf,
        kept: tuple[Any, ...] = _NOTHING_KEPT,
    ) -> None:
        channels = self._channels
        sensors = channels.structs, channels.probes, channels.checking_order
        follow_rows(self._models, self._states, self._flat, *sensors, steps_s, readings, gap_s, *kept)

    def _run(
        self,
        time_s: Floats,
        steps_s: Floats,
        inputs: Mapping[str, ArrayLike],
        gap_s: float,
        fields: Iterable[str] | None,
        progress: Callable[[int], object] | None,
    ) -> Results:
        rows = len(steps_s)
        tables = {name: _as_table(name, values, rows) for name, values in inputs.items()}
        places = columns(tuple(self.spec.windings))
        names = list(places if fields is None else fields)
        places = places | layer_columns(tuple(self.spec.windings), self.spec.layers)
        if unknown := next((name for name in names if name not in places), None):
            raise InputError(f'unknown field "{unknown}"', mend=suggest(unknown, places))
        gaps = steps_s > gap_s
        if rows:
            _check_duration(steps_s.min())
            _check_duration(steps_s.max())
            if (longest_s := steps_s.max(where=~gaps, initial=0)) >= self._longest_step_s:
                self.spec.check_step(longest_s)
        self._fit({name: table.shape[1] for name, table in tables.items()})

        thorough = not all(name.split(".")[-1] in QUICK_FIELDS for name in names)
        picks = np.array([places[name] for name in names], np.int64)
        values, qualities = np.empty((len(names), rows)), np.empty((len(tables), rows), np.uint8)
        for start in range(0, rows, _BLOCK_ROWS):
            block = slice(start, min(start + _BLOCK_ROWS, rows))
            readings = np.empty((block.stop - start, self._row.size))
            if tables:
                np.concatenate([table[block] for table in tables.values()], axis=1, out=readings)
            self._follow(
                steps_s[block],
                readings,
                float(gap_s),
                (picks, values, self._channels.slots, qualities, start, thorough),
            )
            if progress:
                progress(len(readings))
        quality = dict(zip(tables, qualities, strict=True))
        return Results(time_s, dict(zip(names, values, strict=True)), quality, np.flatnonzero(gaps))


def _check_duration(seconds: float) -> None:
    if not 0 <= seconds < LONGEST_STEP_S:
        raise InputError(
            f"a step of {seconds:g} s is not possible", mend="Times must rise, by less than 200 years a step."
        )


def _as_table(name: str, values: ArrayLike, rows: int) -> Floats:
    table = np.asarray(values, np.float64)
    if table.ndim not in (1, 2) or len(table) != rows:
        raise InputError(f"{name} has the shape {table.shape}", mend=f"Give {rows} rows, one for each time.")
    return table if table.ndim == 2 else table[:, None]
