"""The loop that joins devices, model, alarms, store and outputs."""

import logging
import queue
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from typing import Literal

import orjson

from edge_agent.alarms.board import FORMAT as ALARMS_FORMAT
from edge_agent.alarms.board import Board
from edge_agent.alarms.health import check_site, site_alarm_names
from edge_agent.common.clock import Clock, iso_time
from edge_agent.common.errors import AgentError, InputError
from edge_agent.config.alarm_doubts import alarm_doubts
from edge_agent.config.site import Site, load_site
from edge_agent.fields.events import SITE, Level, notice
from edge_agent.fields.status import Snapshot, Status
from edge_agent.life.renaming import rename_notes
from edge_agent.live import alarm_desk
from edge_agent.live.advice import Advice
from edge_agent.live.bookkeeper import Bookkeeper
from edge_agent.live.devices import Devices
from edge_agent.live.heap import give_back_free_memory, pace_garbage_collection
from edge_agent.live.kernels import load_kernels
from edge_agent.live.notify import Notifier
from edge_agent.live.outputs import Outputs
from edge_agent.live.parts import read_part
from edge_agent.live.requests import Desk, Request, handle
from edge_agent.live.timekeeping import FORMAT as CLOCK_FORMAT
from edge_agent.live.timekeeping import LATEST_UTC_S, Moment, Timekeeper
from edge_agent.live.unit import Unit, clear_alarms, record_event
from edge_agent.monitor import unseen
from edge_agent.store import Store

log = logging.getLogger(__name__)
MIN_REPORTED_OFF_S = 60.0
MAX_POLL_LEAD_S = 0.25
TRIM_PERIOD_S = 300.0
CATCH_UP_S = 2.0  # the first sample waits this long for life to be worked out under new settings


class Agent:
    """`run` blocks. `stop`, `reload` and `snapshot` may be called from any thread or a signal handler."""

    def __init__(self, site: Site, clock: Clock | None = None) -> None:
        self.site = site
        self.ticks = 0
        self.missed_ticks = 0
        self._clock = clock or Clock()
        self._requests: queue.SimpleQueue[Literal["stop", "reload"] | Request] = queue.SimpleQueue()
        self._handlers: dict[str, Callable[[Request], None]] = {}  # run in the loop, between samples
        self._notifier = Notifier()
        self._sampled_s = time.monotonic()
        self._time = iso_time(0)
        self._commit_due_s = self._trim_due_s = 0.0
        self._units_changed = True  # since the last commit

    def stop(self) -> None:
        self._requests.put("stop")

    def reload(self) -> None:
        self._requests.put("reload")

    def run(self) -> None:
        with ExitStack() as stack:
            self._start(stack)
            self._loop()
            self._notifier.stopping()
            self._commit(wait=True)

    def _start(self, stack: ExitStack) -> None:
        site = self.site
        load_kernels()
        self._store = stack.enter_context(Store(site.data_dir, site.id, site.store, self._clock))
        stack.callback(Desk(site.data_dir, self._requests.put).close)
        self._devices = Devices(site, self._clock)
        stack.callback(lambda: self._devices.stop())
        self._devices.start()
        self._units = self._build_units(site)
        self._longest_step_s = _longest_step_s(site)
        state = self._store.load_state(SITE)
        self._board = Board(read_part(state, "alarms", ALARMS_FORMAT).get("board"))
        self._bookkeeper = Bookkeeper(
            self._store, self._commit, lambda: self._requests.put(Request("books", {}, Future()))
        )
        stack.callback(self._bookkeeper.stop)
        self._handlers |= {
            "correct": self._bookkeeper.take,
            "books": lambda _: self._bookkeeper.tend(self._units, self._time),
            alarm_desk.ALARMS: self._answer_about_alarms,
            alarm_desk.MONITOR: self._copy_monitor,
        }
        desk = alarm_desk.PageDesk(self._requests.put)
        self.outputs = Outputs(self._store, self._clock, self._status, self.snapshot, desk)
        stack.callback(self.outputs.stop)
        self._advice = self._build_advice()
        stack.callback(lambda: self._advice.stop())
        self.outputs.start(site)
        self._devices.wait_for_first_polls()
        clock_state = state["clock"] if read_part(state, "clock", CLOCK_FORMAT) else None
        self._timekeeper = Timekeeper(self._clock, clock_state)
        self._time = iso_time(min(max(self._clock.utc_s(), 0), LATEST_UTC_S))
        self._tell_of_renames()
        self._bookkeeper.catch_up(self._units, self._time, CATCH_UP_S)

    def _tell_of_renames(self) -> None:
        with suppress(AgentError):  # a store that cannot be read has its own alarm
            for note in rename_notes(self.site):
                self._notice("new_id", "warning", note)

    def _build_units(self, site: Site) -> dict[str, Unit]:
        pace_garbage_collection(len(site.transformers))
        return {name: Unit(name, config, self._store) for name, config in site.transformers.items()}

    def _build_advice(self) -> Advice:
        return Advice(self.site, self._units, self._store, self.outputs.publish_result, self._clock.speed)

    def _loop(self) -> None:
        clock = self._clock
        last_s = clock.monotonic_s()
        self._tick(last_s, 0.0)
        self._announce_ready()
        due_s = self._next_due_s(last_s)
        while True:
            request = self._wait_until(due_s)
            if request == "stop":
                return
            if isinstance(request, Request):
                handle(request, self._handlers)
                continue
            if request == "reload":
                self._reload()
                due_s = self._next_due_s(last_s)
                continue
            period_s = self.site.sample_period_s
            missed = int((clock.monotonic_s() - due_s) / period_s)
            if missed:
                self.missed_ticks += missed
                due_s += missed * period_s
                log.warning("the computer stalled, and %d samples were missed", missed)
            self._tick(due_s, due_s - last_s)
            last_s, due_s = due_s, due_s + period_s

    def _next_due_s(self, last_s: float) -> float:
        """Samples fall a little after the polls, so that each takes a fresh reading, and takes it once."""
        period_s = self.site.sample_period_s
        phase_s = self._devices.started_s + min(period_s / 2, MAX_POLL_LEAD_S * self._clock.speed)
        return phase_s + round((last_s + period_s - phase_s) / period_s) * period_s

    def _wait_until(self, due_s: float) -> str | Request | None:
        while True:
            self._notifier.feed_watchdog()
            wait_s = self._clock.real_s(due_s - self._clock.monotonic_s())
            try:
                return self._requests.get(timeout=min(wait_s, self._notifier.feed_period_s))
            except queue.Empty:
                if self._clock.monotonic_s() >= due_s:
                    return None

    def _tick(self, due_s: float, dt_s: float) -> None:
        moment = self._timekeeper.read(due_s)
        self._time = iso_time(moment.utc_s)
        stalled_s = unseen.stalled_s(dt_s, self.site.sample_period_s, self._longest_step_s)
        self._count_time_unsampled(moment, stalled_s)
        dt_s -= stalled_s
        values = self._devices.good_values()
        urgent, own_problem = False, self._bookkeeper.problem
        for unit in self._units.values():
            try:
                urgent |= unit.take_sample(dt_s, moment, self._time, values)
                self.outputs.observe(unit.name, moment.utc_s, unit.sample)
            except Exception as error:  # a restart would meet it again, and blind the other transformers too
                log.exception("%s: the sample failed", unit.name)
                unit.sample, own_problem = None, f"{unit.name} is not being monitored: {error!r}. See the log"
        self.ticks += 1
        self._sampled_s = time.monotonic()
        urgent |= self._check_health(dt_s, moment, own_problem)
        if urgent or due_s >= self._commit_due_s:
            # Half a sample early, so that rounding never stretches the period by a whole one.
            self._commit_due_s = due_s + self.site.commit_period_s - self.site.sample_period_s / 2
            self._commit()
        self._advice.tend(dt_s, moment, self._time)
        self._bookkeeper.tend(self._units, self._time)
        self.outputs.tend()
        if due_s >= self._trim_due_s:
            self._trim_due_s = due_s + TRIM_PERIOD_S
            give_back_free_memory()

    def _count_time_unsampled(self, moment: Moment, stalled_s: float) -> None:
        """Time off whose length is learnt late comes as a shift, and is counted by the bookkeeper."""
        off_s = moment.off_s
        if self.ticks and not (moment.shifts or stalled_s):
            return
        for unit in self._units.values():
            for shift in moment.shifts:
                unit.shift(shift)
            unit.unseen.skip(stalled_s if self.ticks else 0.0 if moment.shifts else off_s)
            if not self.ticks and self._timekeeper.off_is_unknown:
                unit.unseen.lose_track()
        if (seconds := off_s + stalled_s) >= MIN_REPORTED_OFF_S:
            message = f"The agent was not sampling for {seconds:.0f} s. Ageing in that time is estimated"
            self._notice("not_sampling", "info", message, duration_s=round(seconds))

    def _check_health(self, dt_s: float, moment: Moment, own_problem: str) -> bool:
        self._board.begin(self._time, dt_s)
        if self.ticks == 1:
            self._board.retain(site_alarm_names(self._devices.feeds))
        check_site(
            self._board,
            self._devices.failures(),
            self._store.health(),
            self.outputs.uplink_health(),
            clock_problem=moment.problem,
            records_problem=self._advice.records_problem,
            own_problem=own_problem,
        )
        for unit in self._units.values():
            unit.explain_alarms(self._board, dt_s)
        return self._record_alarm_events()

    def _boards(self) -> dict[str, Board]:
        return {SITE: self._board, **{name: unit.watch.board for name, unit in self._units.items()}}

    def _record_alarm_events(self) -> bool:
        events = [(owner, event) for owner, board in self._boards().items() for event in board.take_events()]
        for owner, event in events:
            record_event(self._store, owner, event)
        return bool(events)

    def _answer_about_alarms(self, request: Request) -> None:
        if not request.answer.set_running_or_notify_cancel():
            return  # the page has given up, and said that nothing was done
        boards = self._boards()
        for board in boards.values():
            board.begin(self._time, 0.0)  # one that a reload has just made does not know the time
        watched = {name: unit.watch.names for name, unit in self._units.items()}
        watched[SITE] = site_alarm_names(self._devices.feeds)
        answer = alarm_desk.answer(request.arguments["action"], boards, watched)
        if self._record_alarm_events():
            self._commit()
        request.answer.set_result(answer)

    def _copy_monitor(self, request: Request) -> None:
        if request.answer.set_running_or_notify_cancel():
            request.answer.set_result(self._units[request.arguments["transformer"]].monitor.copy())

    def _commit(self, wait: bool = False) -> None:
        states = {name: unit.save() for name, unit in self._units.items()}
        if self._units_changed:
            gone = set(self._store.transformers()) - {SITE, *self._units}
            states |= {name: clear_alarms(self._store, name, self._time) for name in sorted(gone)}
            self._units_changed = False
        status = self._status()
        states[SITE] = {
            "clock": self._timekeeper.save(),
            "alarms": orjson.dumps({"format": ALARMS_FORMAT, "board": self._board.save()}),
            "status": orjson.dumps({**status, "buffer": None, "uplink": self.outputs.uplink_health()}),
        }
        self._store.commit(states, wait=wait)

    def _notice(self, name: str, level: Level, message: str, **details: object) -> None:
        record_event(self._store, SITE, notice(self._time, name, level, message, **details))

    def _announce_ready(self) -> None:
        units, devices = len(self._units), len(self._devices.feeds)
        status = f"monitoring {units} transformer{'s' * (units != 1)}"
        status += f" through {devices} device{'s' * (devices != 1)}"
        log.info("site %s: %s", self.site.id, status)
        for name in self._units:
            for doubt in alarm_doubts(self.site, name):
                log.warning("%s: %s", name, doubt)
        self._notifier.ready(status)

    def _reload(self) -> None:
        self._notifier.reloading()
        self._commit()  # the new units start from this state
        try:
            self._adopt(load_site(self.site.path, live=True))
        except Exception as error:
            if not isinstance(error, AgentError):
                log.exception("the reload failed")
            self.outputs.start(self.site)  # in case they had been changed over
            self._notice("reload_refused", "warning", f"The old site file stays in force. {error}")
        else:
            self._notice("reloaded", "info", "The site file was reloaded")
            self._tell_of_renames()
        self._commit()
        self._announce_ready()

    def _adopt(self, site: Site) -> None:
        """All that can fail comes before anything is stopped."""
        if (site.id, site.data_dir) != (self.site.id, self.site.data_dir):
            raise InputError(
                "id and data_dir cannot change in a reload", file=site.path, mend="Restart the agent."
            )
        units = self._build_units(site)
        devices = self._devices if self._devices.serves(site) else Devices(site, self._clock)
        self.outputs.reload(site)
        self._advice.stop()
        if devices is not self._devices:
            self._devices.stop()
            devices.start()
            devices.wait_for_first_polls()
        for name in units.keys() & self._units.keys():
            units[name].sample = self._units[name].sample
        self.site, self._units, self._devices = site, units, devices
        self._longest_step_s = _longest_step_s(site)
        self._store.configure(site.store)
        self._board.retain(site_alarm_names(devices.feeds))
        self._record_alarm_events()
        self._units_changed = True
        self._advice = self._build_advice()

    def _status(self) -> Status:
        boards = self._boards()
        return {
            "devices": {
                name: {"online": not failure, "problem": failure or None}
                for name, failure in self._devices.failures().items()
            },
            "buffer": self._store.health(),
            "alarms": [
                {**alarm, "transformer": name or None}
                for name, board in boards.items()
                for alarm in board.active.values()
            ],
            "inactive_alarms": [
                {**alarm, "transformer": name or None}
                for name, board in boards.items()
                for alarm in board.inactive()
            ],
        }

    def snapshot(self) -> Snapshot:
        """What the page and the metrics show."""
        site, units = self.site, self._units
        age_s = time.monotonic() - self._sampled_s
        return {
            "site": site.id,
            "time": self._time,
            "speed": self._clock.speed,
            "sample_period_s": site.sample_period_s,
            "loop_age_s": round(age_s, 3),
            "loop_ok": self.ticks > 0 and age_s < 3 * self._clock.real_s(site.sample_period_s) + 5,
            "samples": self.ticks * len(units),
            "missed_samples": self.missed_ticks * len(units),
            "transformers": {
                name: {
                    "label": unit.config.label,
                    "sample": unit.sample,
                    "rating": unit.rating,
                    "outlook": unit.outlook,
                    "forecast": unit.forecast,
                    "health": unit.health,
                    "alarms": unit.watch.board.shown(standing=True),
                    "inactive_alarms": unit.watch.board.shown(standing=False),
                }
                for name, unit in units.items()
            },
            "alarms": self._board.shown(standing=True),
            "inactive_alarms": self._board.shown(standing=False),
            "devices": self._devices.describe(),
            "buffer": self._store.health(),
            "uplink": self.outputs.uplink_health(),
        }


def _longest_step_s(site: Site) -> float:
    return min(config.longest_step_s() for config in site.transformers.values())
