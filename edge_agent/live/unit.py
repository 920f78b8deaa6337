"""One transformer of the running agent: its points in, its records into the store."""

import logging
import math
from collections.abc import Mapping
from typing import Any

import orjson

from edge_agent.alarms.board import Board
from edge_agent.alarms.watch import FORMAT as ALARMS_FORMAT
from edge_agent.alarms.watch import Watch
from edge_agent.config.transformer import TransformerConfig
from edge_agent.events import Event
from edge_agent.history.hours import HourAccumulator
from edge_agent.live.frozen import STILLNESS
from edge_agent.live.parts import read_part
from edge_agent.live.timekeeping import MAX_OFF_S, Moment
from edge_agent.monitor import Monitor
from edge_agent.store import Store

log = logging.getLogger(__name__)
FORMAT = 1
MAX_UNEXPLAINED_S = 600.0  # a longer break in a unit's samples leaves its temperatures unknown
_LOG_LEVELS = {"info": logging.INFO, "warning": logging.WARNING, "alarm": logging.ERROR}
_BAD_SIGNAL = {"value": None, "quality": "bad"}


class Unit:
    def __init__(self, name: str, config: TransformerConfig, store: Store) -> None:
        state = store.load_state(name)
        self.name, self.config = name, config
        self.monitor = Monitor(config, state.get("model"))
        self.watch = Watch(config, state["alarms"] if read_part(state, "alarms", ALARMS_FORMAT) else None)
        self.applied_records = state.get("records")
        self.sample: dict[str, Any] | None = None
        self.results: dict[str, dict[str, Any]] = {}  # "rating" and "forecast"
        if forecast := read_part(state, "forecast", FORMAT):
            self.results["forecast"] = forecast
        live = read_part(state, "live", FORMAT)
        self._resumes_utc_s: float | None = live.get("utc_s")  # until the first sample
        self._utc_s = self._resumes_utc_s
        self._owed_s = 0.0  # time that a fault kept from the model
        self._stillness = {
            key: kind(f"{name}: {key}", live.get("stillness", {}).get(key))
            for key in config.inputs
            if (kind := STILLNESS.get(key.rpartition(".")[2]))
        }
        self._store = store
        self._hours = HourAccumulator(state.get("hour"))
        self._inputs = [
            (key, [point.split(".") for point in points]) for key, points in config.inputs.items()
        ]
        self._signals = [(key, *point.split(".")) for key, point in config.signals.items()]
        self._has_run = "model" in state
        self._changed_parts: dict[str, bytes] = {}

    def take_sample(
        self, dt_s: float, moment: Moment, time: str, values: Mapping[str, Mapping[str, float]]
    ) -> bool:
        """Step the model on the devices' good `values`. True if that caused an event."""
        self._catch_up(dt_s, moment)
        self._owed_s = dt_s
        readings = {
            key: [values[device].get(point, math.nan) for device, point in points]
            for key, points in self._inputs
        }
        for key, stillness in self._stillness.items():
            if stillness.is_frozen(dt_s, readings[key]):
                readings[key] = [math.nan] * len(readings[key])
        signals = {}
        for key, device, point in self._signals:
            value = values[device].get(point)
            signals[key] = _BAD_SIGNAL if value is None else {"value": round(value, 4), "quality": "good"}
        stepped = self.monitor.step(dt_s, readings)
        self._owed_s, self._has_run = 0.0, True
        sample: dict[str, Any] = {
            "time": time,
            "time_quality": "doubtful" if moment.problem else "good",
            "inputs": None,  # holds its place ahead of the signals
            "signals": signals,
            **stepped,
        }
        events = self.watch.update(dt_s, sample, readings)
        sample["alarms"] = list(self.watch.board.active)
        self._store.add_sample(self.name, sample)
        for event in events:
            record_event(self._store, self.name, event)
        if moment.history_utc_s is not None and (
            hour := self._hours.add(moment.history_utc_s, dt_s, stepped)
        ):
            self._store.add_hour(self.name, *hour)
        self.sample = sample
        return bool(events)

    def _catch_up(self, dt_s: float, moment: Moment) -> None:
        if self._owed_s:
            self.skip(self._owed_s)
        resumes_s, self._resumes_utc_s, self._utc_s = self._resumes_utc_s, None, moment.history_utc_s
        # It was out of the site file, or has come from another computer's backup.
        if resumes_s and self._utc_s and abs(self._utc_s - dt_s - resumes_s) > MAX_UNEXPLAINED_S:
            self.lose_track()

    def skip(self, seconds: float) -> None:
        if self._has_run:
            self.monitor.skip(seconds)
            self.watch.skip(seconds)
        if self._resumes_utc_s:
            self._resumes_utc_s += seconds

    def lose_track(self) -> None:
        """An unknown time has passed, so old readings and temperatures say nothing of now."""
        self.monitor.forget_temperatures()
        self.watch.skip(MAX_OFF_S)

    def count_earlier(self, seconds: float) -> None:
        """Time switched off whose length was learnt late. It ages the paper, and leaves the temperatures."""
        twin = self.monitor.copy()
        twin.skip(seconds)
        self.monitor.add_life(twin, self.monitor.copy())

    def keep(self, part: str, data: bytes) -> None:
        """Store a part of the state that seldom changes, with the next commit."""
        self._changed_parts[part] = data

    def save(self) -> dict[str, bytes]:
        parts, self._changed_parts = self._changed_parts, {}
        if self._has_run:
            parts.update(model=self.monitor.save(), alarms=self.watch.save(), hour=self._hours.save())
            stillness = {key: each.save() for key, each in self._stillness.items()}
            parts["live"] = orjson.dumps({"format": FORMAT, "utc_s": self._utc_s, "stillness": stillness})
        return parts


def clear_alarms(store: Store, transformer: str, time: str) -> dict[str, bytes]:
    """For a transformer that has left the site file. Returns the state parts to commit with the events."""
    saved = read_part(store.load_state(transformer), "alarms", ALARMS_FORMAT)
    board = Board(saved.get("board"))
    if board.is_quiet():
        return {}
    board.begin(time, 0.0)
    board.retain(())
    for event in board.take_events():
        record_event(store, transformer, event)
    return {"alarms": orjson.dumps(saved | {"board": board.save()})}


def record_event(store: Store, transformer: str, event: Event) -> None:
    store.add_event(transformer, event)
    level = logging.INFO if event["kind"] == "alarm_cleared" else _LOG_LEVELS[event["level"]]
    log.log(level, "%s %s: %s", transformer or "site", event["name"], event["message"])
