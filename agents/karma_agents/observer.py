"""What happens beside a learner as it trains: snapshots, progress, and the population's fictitious play."""

from collections.abc import Callable
from typing import Any, NamedTuple

from karma_gym.envs.vector import BidderVectorEnv
from karma_gym.game.policy import Policy


class Snapshot(NamedTuple):
    """The policy table after some steps of training."""

    steps: int
    policy: Policy


class Observer:
    """Is told of each step of training. It never sees a Nash value, and neither does the learner.

    In fictitious play, the population plays the average of the learner's tables at the end of each round,
    with round n weighing n so that the first poor responses fade. That average is then the result.
    """

    def __init__(
        self,
        env: BidderVectorEnv,
        settings: dict[str, Any],
        average: Policy | None,
        progress: Callable[[int, int], object] | None,
    ) -> None:
        self._env, self._settings, self._average, self._progress = env, settings, average, progress
        self._round = self._marks = 0
        self.snapshots: list[Snapshot] = []

    def __call__(self, steps: int, table: Callable[[], Policy], last: bool = False) -> None:
        total = self._settings["steps"]
        done = min(steps / total, 1)
        if self._progress is not None:
            self._progress(min(steps, total), total)
        if self._average is not None and (last or self._round < int(done * self._settings["rounds"])) and (last or done < 1):
            self._round += 1
            self._average = self._average + (table() - self._average) * 2 / (self._round + 1)
            self._env.set_population(self._average)
        # Snapshots crowd towards the start, where the policy changes fastest.
        marks = int(done**0.5 * self._settings["snapshots"])
        if last or (marks > self._marks and done < 1):
            self._marks = marks
            self.snapshots.append(Snapshot(steps, table() if self._average is None else self._average))
