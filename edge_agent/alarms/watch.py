"""All the alarms of one transformer."""

import orjson

from edge_agent.alarms.ahead import AheadRule
from edge_agent.alarms.board import FORMAT, Board, Memory, Readings, Rule
from edge_agent.alarms.cooling import CoolingRule
from edge_agent.alarms.diagnoses import MiddleLayerRule, ProbeRule
from edge_agent.alarms.gas import GasRule
from edge_agent.alarms.health import InputRule
from edge_agent.alarms.limits import LimitRule
from edge_agent.alarms.wiring import WiringRule
from edge_agent.config.transformer import TransformerConfig
from edge_agent.fields.events import Event
from edge_agent.fields.sample import LiveSample, Reading, Sample

SLOW_PERIOD_S = 10.0  # limits see every sample; the rest change slowly


class Watch:
    def __init__(self, config: TransformerConfig, state: bytes | None = None) -> None:
        saved = orjson.loads(state) if state else {}
        self.board = Board(saved.get("board"))
        self._memory: Memory = saved.get("memory", {})
        self._limits = [
            LimitRule(name, limit, config, self._memory) for name, limit in config.alarm_limits().items()
        ]
        self._wiring = WiringRule(config)
        self._gas = GasRule(config, self._memory)
        self.ahead = AheadRule(config)
        cooling = CoolingRule(config, self._memory, self._wiring)
        of_oil: dict[str, Rule] = {"wiring_doubt": self._wiring, "cooling_failure": cooling}  # in this order
        diagnoses: dict[str, Rule] = {
            **(of_oil if "top_oil_c" in config.inputs else {}),
            "probe_disagrees": ProbeRule(config),
            "middle_layer_governs": MiddleLayerRule(),
            "gas": self._gas,
            "limit_ahead": self.ahead,
        }
        enabled = (rule for name, rule in diagnoses.items() if name not in config.diagnoses.disabled)
        self._slow: list[Rule] = [InputRule(config), *enabled]
        self.names = [name for rule in (*self._limits, *self._slow) for name in rule.names]
        self._slow_waited_s = 0.0
        self._pruned = False

    def judge(
        self,
        dt_s: float,
        time: str,
        stepped: Sample,
        readings: Readings,
        signals: dict[str, Reading],
        time_is_doubtful: bool = False,
    ) -> tuple[LiveSample, list[Event]]:
        """Makes a whole sample of the monitor's step. `readings` holds each point of each input."""
        sample: LiveSample = {
            "time": time,
            "time_quality": "doubtful" if time_is_doubtful else "good",
            "inputs": stepped["inputs"],  # ahead of the signals
            "signals": signals,
            **stepped,
            "alarms": [],
        }
        board = self.board
        board.begin(time, dt_s)
        if not self._pruned:
            board.retain(self.names)
            self._pruned = True
        for limit in self._limits:
            limit.check(board, dt_s, sample, readings)
        self._slow_waited_s += dt_s
        if self._slow_waited_s >= SLOW_PERIOD_S:
            board.count_delays_by(self._slow_waited_s)
            for rule in self._slow:
                rule.check(board, self._slow_waited_s, sample, readings)
            self._slow_waited_s = 0.0
        sample["alarms"] = board.standing_names()
        return sample, board.take_events()

    def skip(self, seconds: float) -> None:
        """The model has run blind for this long."""
        self._wiring.skip(seconds)
        self._gas.skip(seconds)
        for limit in self._limits:
            limit.skip(seconds)

    def save(self) -> bytes:
        return orjson.dumps({"format": FORMAT, "board": self.board.save(), "memory": self._memory})
