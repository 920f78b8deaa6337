"""One transformer of the running agent: its points in, its records into the store."""

import logging
import math
from collections.abc import Mapping
from typing import Any

import orjson

from edge_agent.alarms.watch import Watch
from edge_agent.config.transformer import TransformerConfig
from edge_agent.events import Event
from edge_agent.history.hours import HourAccumulator
from edge_agent.live.timekeeping import Moment
from edge_agent.monitor import Monitor
from edge_agent.store import Store

log = logging.getLogger(__name__)
_LOG_LEVELS = {"info": logging.INFO, "warning": logging.WARNING, "alarm": logging.ERROR}
_BAD_SIGNAL = {"value": None, "quality": "bad"}


class Unit:
    def __init__(self, name: str, config: TransformerConfig, store: Store) -> None:
        state = store.load_state(name)
        self.name, self.config = name, config
        self.monitor = Monitor(config, state.get("model"))
        self.watch = Watch(config, state.get("alarms"))
        self.applied_records = state.get("records")
        self.sample: dict[str, Any] | None = None
        self.results: dict[str, dict[str, Any]] = {}  # "rating" and "forecast"
        if "forecast" in state:
            self.results["forecast"] = orjson.loads(state["forecast"])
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
        readings = {
            key: [values[device].get(point, math.nan) for device, point in points]
            for key, points in self._inputs
        }
        signals = {}
        for key, device, point in self._signals:
            value = values[device].get(point)
            signals[key] = _BAD_SIGNAL if value is None else {"value": round(value, 4), "quality": "good"}
        stepped = self.monitor.step(dt_s, readings)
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
        self.sample, self._has_run = sample, True
        return bool(events)

    def skip(self, seconds: float) -> None:
        if self._has_run:
            self.monitor.skip(seconds)
            self.watch.skip(seconds)

    def keep(self, part: str, data: bytes) -> None:
        """Store a part of the state that seldom changes, with the next commit."""
        self._changed_parts[part] = data

    def save(self) -> dict[str, bytes]:
        parts, self._changed_parts = self._changed_parts, {}
        if self._has_run:
            parts.update(model=self.monitor.save(), alarms=self.watch.save(), hour=self._hours.save())
        return parts


def record_event(store: Store, transformer: str, event: Event) -> None:
    store.add_event(transformer, event)
    level = logging.INFO if event["kind"] == "alarm_cleared" else _LOG_LEVELS[event["level"]]
    log.log(level, "%s %s: %s", transformer or "site", event["name"], event["message"])
