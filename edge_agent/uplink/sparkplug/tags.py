"""What the host has been told about the node or one of its devices."""

from collections.abc import Iterator

from edge_agent.uplink.sparkplug.codec import GOOD, Metric, Value
from edge_agent.uplink.sparkplug.metrics import Values


class Tags:
    """Reports by exception. Live and historical values are each compared with their own last ones."""

    def __init__(self, aliases: Iterator[int] | None) -> None:
        self._next_alias = aliases
        self._aliases: dict[str, int] = {}
        self._live: dict[str, tuple[Value, int]] = {}
        self._historical: Values = {}
        self._declared: frozenset[str] = frozenset()

    @property
    def has_undeclared(self) -> bool:
        return len(self._live) > len(self._declared)

    def update(self, values: Values, time_ms: int) -> list[Metric]:
        """Returns the metrics that changed."""
        changed = []
        for name, value in values.items():
            before = self._live.get(name, (None,))[0]
            self._live[name] = value, time_ms
            if value != before:
                changed.append(self._data(name, value, before, time_ms))
        return changed

    def replay(self, values: Values, time_ms: int) -> list[Metric]:
        """Metrics that no birth lists, such as those of an earlier site file, are left out."""
        changed = []
        for name, value in values.items():
            if name in self._declared and value != self._historical.get(name):
                self._historical[name] = value
                changed.append(self._data(name, value, None, time_ms))
        return changed

    def birth(self) -> list[Metric]:
        self._declared = frozenset(self._live)
        self._historical.clear()
        if self._next_alias:
            self._aliases |= {
                name: next(self._next_alias) for name in self._live if name not in self._aliases
            }
        return [
            Metric(name, self._aliases.get(name), time_ms, value, True)
            for name, (value, time_ms) in self._live.items()
        ]

    def _data(self, name: str, value: Value, before: Value | None, time_ms: int) -> Metric:
        alias = self._aliases.get(name)
        with_quality = value.quality != GOOD or (before is not None and before.quality != GOOD)
        return Metric(name if alias is None else None, alias, time_ms, value, with_quality)
