"""Measured oil that is warmer than load and ambient explain. The kernel judges it: see monitor/cooling.py."""

from edge_agent.alarms import wiring
from edge_agent.alarms.board import WARNING, Board, Memory, Readings
from edge_agent.alarms.evidence import has_failed_low
from edge_agent.common.clock import DAY_S
from edge_agent.config.transformer import TransformerConfig
from edge_agent.fields.sample import FAR_ABOVE_MODEL, FOULED, LiveSample, numbers

_DRIVERS = ("current_a", "load_pu", "ambient_c", "cooling_stage")
_URGENT_DELAY_S = 60.0
_NEAR_LIMIT_K = 3.0
_RELEARNING_S = 3 * DAY_S


class CoolingRule:
    names = ["cooling_failure"]

    def __init__(self, config: TransformerConfig, memory: Memory, wiring_rule: wiring.WiringRule) -> None:
        constants = config.constants(0)  # the least cooling is the slowest
        self._settling_s = 5 * 60 * constants.oil_time_constant_min * constants.k11
        self._least_k = config.diagnoses.cooling_excess_k
        self._drivers = [name for name in config.inputs if name.endswith(_DRIVERS)]
        limits = config.alarm_limits()
        self._limits_c = {
            name: level
            for name in ("hot_spot_c", "top_oil_c")
            if name in limits and (level := limits[name].warning_above or limits[name].alarm_above)
        }
        self._memory, self._wiring = memory, wiring_rule

    def check(self, board: Board, dt_s: float, sample: LiveSample, readings: Readings) -> None:
        inputs, memory, fault = sample["inputs"], self._memory, sample["cooling_fault"]
        if self._wiring.explains_heat:  # once that is mended, the model takes hours to catch up
            memory["heat_explained_s"] = self._settling_s
            return
        blind = any(inputs[name]["quality"] in ("estimated", "bad") for name in self._drivers)
        oil_c, standing = inputs["top_oil_c"]["value"], board.severity("cooling_failure")
        if blind or oil_c is None or inputs["top_oil_c"]["quality"] != "good":
            return
        if standing and self._probe_may_be_dead(oil_c, sample):
            return
        if (explained_s := memory.pop("heat_explained_s", 0.0)) > dt_s:
            memory["heat_explained_s"] = explained_s - dt_s
            if not standing:
                return
        over_model_k = oil_c - sample["top_oil_model_c"]
        excess_k = oil_c - sample["top_oil_expected_c"]
        # A monitor that begins to learn under a standing alarm takes the fault for the unit's nature.
        if not standing or fault:
            memory["cooling_is_learned"] = True
        if fault in (FAR_ABOVE_MODEL, FOULED) or "cooling_is_learned" not in memory:
            excess_k = over_model_k
        if self._may_have_mislearned(board, dt_s) and over_model_k < self._least_k:
            fault, excess_k = 0, min(excess_k, over_model_k)
        # Where the excess is what takes the unit to a limit, the operator must hear of the cause first.
        urgent = excess_k > self._least_k and any(
            numbers(sample)[name] - excess_k < limit_c < numbers(sample)[name] + _NEAR_LIMIT_K
            for name, limit_c in self._limits_c.items()
        )
        seen = bool(fault or urgent or (standing and excess_k > 0.9 * self._least_k))
        board.judge(
            "cooling_failure",
            WARNING * seen,
            0.0 if fault else _URGENT_DELAY_S,
            lambda _: ". ".join(filter(None, (_describe(fault, excess_k), self._wiring.other_cause))),
            value=round(excess_k, 1),
            unit="K",
        )

    def _probe_may_be_dead(self, oil_c: float, sample: LiveSample) -> bool:
        """On an assumed ambient, a whole winter's oil is far below the model: what was learned must agree."""
        is_usual = oil_c != 0 and oil_c > sample["top_oil_expected_c"] - self._least_k
        return has_failed_low(oil_c, sample) and ("ambient_c" in sample["inputs"] or not is_usual)

    def _may_have_mislearned(self, board: Board, dt_s: float) -> bool:
        """Oil that is learned as cool through a slip warms suddenly when the slip is mended."""
        left_s = self._memory.pop("relearning_s", 0.0) - dt_s
        if board.severity(wiring.NAME):
            left_s = _RELEARNING_S
        if left_s > 0:
            self._memory["relearning_s"] = left_s
        return left_s > 0


def _describe(fault: int, excess_k: float) -> str:
    if fault == FOULED:
        return f"Top oil has crept up to {excess_k:.0f} K above its model. Check for fouled radiators"
    check = "Check the fans, pumps and radiator valves"
    return f"Top oil is {excess_k:.0f} K warmer than load and ambient explain. {check}"
