"""Playing bidders that are no table for as long as a measurement takes, with a sign of life meanwhile."""

import sys
from contextlib import ExitStack
from time import monotonic

from karma_agents.bidders.reader import Reader
from karma_gym.arrays import Floats, Integers
from karma_gym.economy.play import Act
from karma_gym.game.observations import Observations

_SECONDS_BETWEEN_LINES = 10


class Players(ExitStack):
    """Holds players open, and now and then says on standard error how far they are. A quick score says nothing."""

    def __init__(self) -> None:
        super().__init__()
        self._steps = 0
        self._began = monotonic()
        self._last_line = self._began

    def begin(self, reader: Reader, count: int, seed: int) -> Act:
        """The bidder in `count` seats, at the start of their episodes."""
        player = self.enter_context(reader.player(count, seed))

        def act(observations: Observations, rewards: Floats | None) -> Integers:
            self._add(count)
            return player.reset(observations) if rewards is None else player.step(observations, rewards)

        return act

    def _add(self, steps: int) -> None:
        self._steps += steps
        now = monotonic()
        if now - self._last_line >= _SECONDS_BETWEEN_LINES:
            self._last_line = now
            print(f"Still scoring: {self._steps:,} steps played in {now - self._began:.0f} s", file=sys.stderr)
