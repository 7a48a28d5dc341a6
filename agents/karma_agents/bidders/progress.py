"""A sign of life while an agent that is no table is being played."""

import sys
from time import monotonic

_SECONDS_BETWEEN_LINES = 10


class Progress:
    """Counts steps, and now and then says how many on standard error. A quick score says nothing."""

    def __init__(self) -> None:
        self._steps = 0
        self._began = monotonic()
        self._last_line = self._began

    def add(self, steps: int) -> None:
        self._steps += steps
        now = monotonic()
        if now - self._last_line >= _SECONDS_BETWEEN_LINES:
            self._last_line = now
            print(f"Still scoring: {self._steps:,} steps played in {now - self._began:.0f} s", file=sys.stderr)
