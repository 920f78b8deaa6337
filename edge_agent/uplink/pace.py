"""The cap on how fast a backlog is sent."""

_BURST_S = 0.1


class Pace:
    """A token bucket. Each new record brings a token of its own, so that any cap ends a backlog."""

    def __init__(self, rate_per_s: float | None) -> None:
        self._rate_per_s = rate_per_s
        self._tokens = 0.0
        self._filled_s = 0.0
        self._made = 0  # written by the store's thread alone
        self._spent = 0

    def note_new(self, count: int) -> None:
        self._made += count

    def forget_new(self) -> None:
        """What was made up to now is backlog."""
        self._spent = self._made

    def next_s(self, now_s: float) -> float:
        """When the next record may go."""
        if self._rate_per_s is None or self._spent < self._made:
            return now_s
        most = 1 + self._rate_per_s * _BURST_S
        self._tokens = min(most, self._tokens + (now_s - self._filled_s) * self._rate_per_s)
        self._filled_s = now_s
        return (
            now_s if self._tokens >= 1 else now_s + max(_BURST_S / 4, (1 - self._tokens) / self._rate_per_s)
        )

    def spend(self) -> None:
        if self._spent < self._made:
            self._spent += 1
        else:
            self._tokens -= 1
