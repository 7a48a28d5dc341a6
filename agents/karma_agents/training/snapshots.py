"""What happens beside a learner as it trains: snapshots, progress, and the population's fictitious play."""

from collections.abc import Callable
from typing import Any, NamedTuple

from karma_agents.training.modes import Mode
from karma_gym.envs.vector import BidderVectorEnv
from karma_gym.game.policy import Policy

Progress = Callable[[int, int], object]
"""Is called with the steps taken and the steps planned."""


class Snapshot(NamedTuple):
    """The policy table after some steps of training."""

    steps: int
    policy: Any
    """A table; for independent learners, their `Policies`."""


class SnapshotRecorder:
    """Takes snapshots of a learner's table. It never sees a Nash value, and neither does the learner.

    Equilibria mix between bids, and learners circle them. So in every mode but "join", the result is an average of
    the learner's tables at the end of each round, in which round n has weight n. Self-play averages its last rounds.

    Fictitious play (Brown, 1951, "Iterative solution of games by fictitious play") averages them all, and the other
    agents play that average. Here a round of learning stands in for the exact best response.
    """

    def __init__(self, env: BidderVectorEnv, mode: Mode, settings: dict[str, Any], progress: Progress | None) -> None:
        self._env = env
        self._mode = mode
        self._settings = settings
        self.progress = progress
        self._average: Policy | None = None
        self._total_weight = 0
        self._last_round = 0
        self._last_snapshot = 0
        self.taken: list[Snapshot] = []

    def update(self, steps: int, table: Callable[[], Policy], last: bool = False) -> None:
        """Note that `steps` agent-steps are done. `table` gives the learner's policy, and is called only if needed."""
        settings = self._settings
        if self.progress is not None:
            self.progress(min(steps, settings["steps"]), settings["steps"])
        share_done = min(steps / settings["steps"], 1)
        if share_done == 1 and not last:
            return

        if self._mode != "join" and share_done >= 1 - settings.get("averaged", 1):
            round_number = int(share_done * settings["rounds"])
            if last or round_number > self._last_round:
                self._end_round(round_number, table())

        # Snapshots crowd towards the start, where the policy changes fastest.
        snapshot_number = int(share_done**0.5 * settings["snapshots"])
        if last or snapshot_number > self._last_snapshot:
            self._last_snapshot = snapshot_number
            policy = table() if self._average is None else self._average
            self.taken.append(Snapshot(steps, policy))

    def _end_round(self, number: int, table: Policy) -> None:
        self._last_round = number
        self._total_weight += number
        before = table if self._average is None else self._average
        self._average = before + (table - before) * (number / self._total_weight)
        if self._mode == "fictitious_play":
            self._env.set_population(self._average)
