"""What a learner's training function is handed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from karma_agents.training.snapshots import SnapshotRecorder
from karma_gym.arrays import Floats, Integers
from karma_gym.envs.observations import Masks
from karma_gym.envs.vector import BidderVectorEnv
from karma_gym.files.atomic import PathLike
from karma_gym.game.observations import OwnState, own_state
from karma_gym.game.policy import Policy


@dataclass(frozen=True)
class Task:
    """One run of one learner. Nothing in it depends on the algorithm, apart from the keys of `settings`."""

    env: BidderVectorEnv
    """A vector environment with same-step autoreset. Its game is `env.game`."""
    settings: dict[str, Any]
    seed: int
    snapshots: SnapshotRecorder
    """Its `update` is called as the learner goes, and once with `last=True` at the end."""
    tensorboard: PathLike | None = None

    def play(
        self, act: Callable[[OwnState, Masks, float], Integers], policy: Callable[[], Policy]
    ) -> Iterator[tuple[OwnState, Integers, Floats, OwnState]]:
        """The loop of a learner of tables. It yields each epoch's states, actions, rewards and next states.

        Args:
            act: Gives the actions for the states, their masks, and the share of the run that is done.
            policy: Gives the learner's table, for the snapshots.
        """
        total_steps = self.settings["steps"]
        observations, infos = self.env.reset(seed=self.seed)
        steps = 0
        while steps < total_steps:
            states = own_state(observations)
            actions = act(states, infos["action_mask"], steps / total_steps)
            observations, rewards, _, _, infos = self.env.step(actions)
            # An episode is only ever truncated, so the step leads to the observation before the reset.
            following = np.stack(infos["final_obs"]) if "final_obs" in infos else observations
            yield states, actions, rewards, own_state(following)

            steps += self.env.num_envs
            self.snapshots.update(steps, policy, last=steps >= total_steps)
