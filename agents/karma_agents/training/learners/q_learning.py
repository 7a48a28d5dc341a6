"""Tabular Q-learning (Watkins and Dayan, 1992, "Q-learning"). All the learners of an environment share one table."""

import numpy as np
from numpy.typing import NDArray

from karma_agents.bidders.tables import table_rows
from karma_agents.training.common.base_settings import Count, LearnerSettings, NonNegative
from karma_agents.training.common.task import Task
from karma_agents.training.modes import SELF_PLAY, USUAL_MODES, ModeDefaults
from karma_gym import Game
from karma_gym.arrays import Floats, Integers
from karma_gym.envs.observations import Observations
from karma_gym.game.policy import Policy


class QLearningSettings(LearnerSettings):
    steps: Count = 8_000_000
    exploration: NonNegative = 0.2
    """The first ε. It falls linearly to 0."""
    memory: NonNegative = 30.0
    """The n-th visit of a state and action has the step size `memory / (n + memory - 1)`."""


MODES: ModeDefaults = {
    **USUAL_MODES,
    "independent": SELF_PLAY | {"num_agents": 200, "exploration": 0.6, "memory": 8.0, "snapshots": 1},
}


class _QTable:
    """Action values as `[state, action]`, where a state is a flat index of `[type, urgency, karma]`."""

    def __init__(self, game: Game, memory: float) -> None:
        self._shape = (game.num_types, game.num_urgencies, table_rows(game))
        self._num_actions = game.num_actions
        self._memory = max(memory, 1.0)
        # An action stays at minus infinity until it has been tried, so that the greedy action is one that is known.
        self._values = np.full((np.prod(self._shape), game.num_actions), -np.inf)
        self._values[:, game.cheapest_option] = 0
        self._visits = np.zeros(self._values.size)

    def states(self, observations: Observations) -> Integers:
        urgency, karma, types = observations.astype(np.int64).T
        return np.ravel_multi_index((types, urgency, karma), self._shape, mode="clip")

    def greedy_actions(self, states: Integers) -> Integers:
        # Both give the same actions; this takes the maximum over fewer rows.
        if len(self._values) < len(states):
            return self._values.argmax(axis=1)[states]
        return self._values[states].argmax(axis=1)

    def greedy_values(self, states: Integers) -> Floats:
        return self._values[states, self.greedy_actions(states)]

    def update(self, states: Integers, actions: Integers, targets: Floats) -> None:
        """Learners that took the same action in the same state make one update, towards the mean of their targets."""
        cells, index, counts = np.unique(states * self._num_actions + actions, return_inverse=True, return_counts=True)
        self._visits[cells] += counts
        step_sizes = np.minimum(self._memory * counts / (self._visits[cells] + self._memory - 1), 1)
        mean_targets = np.bincount(index, targets) / counts
        before = np.nan_to_num(self._values.flat[cells], neginf=0)
        self._values.flat[cells] = before + step_sizes * (mean_targets - before)

    def policy(self) -> Policy:
        one_hot = np.eye(self._num_actions)[self._values.argmax(axis=1)]
        return one_hot.reshape(*self._shape, self._num_actions)


def _explore(actions: Integers, masks: NDArray[np.int8], epsilon: float, rng: np.random.Generator) -> None:
    """Replace each action, with chance `epsilon`, by one that is drawn uniformly from those that its mask allows."""
    exploring = rng.random(len(actions)) < epsilon
    ranks = rng.integers(masks.sum(axis=1))[exploring, None]
    actions[exploring] = (masks[exploring].cumsum(axis=1) > ranks).argmax(axis=1)


def learn(task: Task) -> None:
    """ε-greedy Q-learning, in which each type has its own discount. There is no model, only the snapshots."""
    env = task.env
    total_steps = task.settings["steps"]
    discounts = env.game.discounts
    rng = np.random.default_rng([task.seed, 1])
    table = _QTable(env.game, task.settings["memory"])

    observations, infos = env.reset(seed=task.seed)
    steps = 0
    while steps < total_steps:
        states = table.states(observations)
        types = observations[:, 2].astype(np.int64)
        actions = table.greedy_actions(states)
        epsilon = task.settings["exploration"] * (1 - steps / total_steps)
        _explore(actions, infos["action_mask"], epsilon, rng)

        observations, rewards, _, _, infos = env.step(actions)
        # An episode is only ever truncated, so the target bootstraps from the observation before the reset.
        next_observations = np.stack(infos["final_obs"]) if "final_obs" in infos else observations
        next_values = table.greedy_values(table.states(next_observations))
        table.update(states, actions, rewards + discounts[types] * next_values)

        steps += env.num_envs
        task.snapshots.update(steps, table.policy, last=steps >= total_steps)
