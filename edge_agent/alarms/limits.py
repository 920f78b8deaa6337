"""Warning and alarm levels on one result, input or signal."""

import math
from typing import Any

from edge_agent.alarms.board import ALARM, CLEAR, WARNING, Board
from edge_agent.config.alarms import LimitConfig
from edge_agent.config.transformer import NUMERIC_RESULTS, TransformerConfig

_WORDS = {
    "hot_spot_c": ("Hot spot", " °C"),
    "top_oil_c": ("Top oil", " °C"),
    "load_pu": ("Load", " p.u."),
    "bubbling_margin_k": ("The margin to bubbling", " K"),
}


class LimitRule:
    def __init__(self, name: str, limit: LimitConfig, config: TransformerConfig) -> None:
        self.names = [name]
        self._name, self._limit = name, limit
        self._group = "" if name in NUMERIC_RESULTS else "signals" if name in config.signals else "inputs"
        self._when = limit.warning_when if limit.alarm_when is None else limit.alarm_when
        self._above = [math.inf if v is None else v for v in (None, limit.warning_above, limit.alarm_above)]
        self._below = [-math.inf if v is None else v for v in (None, limit.warning_below, limit.alarm_below)]
        self._calm_from, self._calm_to = max(self._below), min(self._above)

    def check(self, board: Board, dt_s: float, sample: Any, readings: Any) -> None:
        value = sample[self._group][self._name]["value"] if self._group else sample[self._name]
        if value is None:
            return  # a lost signal neither raises nor clears; `signal_lost` reports it
        if self._when is not None:
            seen = (
                CLEAR if bool(value) != self._when else WARNING if self._limit.alarm_when is None else ALARM
            )
        elif self._calm_from <= value <= self._calm_to and self._name not in board.active:
            seen = CLEAR
        else:
            seen = self._severity(value, board.severity(self._name))
        board.judge(self._name, seen, self._limit.delay_s, lambda s: self._describe(s, value, sample))

    def _severity(self, value: float, standing: int) -> int:
        for severity in (ALARM, WARNING):
            slack = self._limit.hysteresis if standing >= severity else 0.0
            if value > self._above[severity] - slack or value < self._below[severity] + slack:
                return severity
        return CLEAR

    def _describe(self, severity: int, value: float, sample: Any) -> str:
        label, unit = _WORDS.get(self._name, (self._name, ""))
        above, below = self._above[severity], self._below[severity]
        if self._when is not None:
            text = f"{label} is {'on' if value else 'off'}"
        elif above - value < value - below:
            text = f"{label} is {value:.4g}{unit}, above {above:g}{unit}"
        else:
            text = f"{label} is {value:.4g}{unit}, below {below:g}{unit}"
        if not self._group and sample["estimated"]:
            text += " (from estimated inputs)"
        return f"{self._limit.message}: {text}" if self._limit.message else text
