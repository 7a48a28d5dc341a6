"""Tabular Q-learning (Watkins and Dayan, 1992, "Q-learning"). All the learners of an environment share one table."""

import numpy as np

from karma_agents.bidders.tables import table_rows
from karma_agents.training.common.base_settings import Count, LearnerSettings, NonNegative
from karma_agents.training.common.task import Task
from karma_agents.training.modes import USUAL_MODES, ModeDefaults
from karma_gym import Game
from karma_gym.arrays import Floats, Integers
from karma_gym.envs.observations import Masks
from karma_gym.game.observations import OwnState
from karma_gym.game.policy import Policy


class QLearningSettings(LearnerSettings):
    steps: Count = 8_000_000
    exploration: NonNegative = 0.2
    """The first ε. It falls linearly to 0."""
    memory: NonNegative = 30.0
    """The n-th visit of a state and action has the step size `memory / (n + memory - 1)`."""


MODES: ModeDefaults = {
    **USUAL_MODES,
    "independent": {**USUAL_MODES["self_play"], "num_agents": 200, "exploration": 0.6, "memory": 8.0, "snapshots": 1},
}


class _QTable:
    """Action values as `[row, action]`, where a row is a flat index of `[type, urgency, karma]`."""

    def __init__(self, game: Game, memory: float) -> None:
        self._shape = (game.num_types, game.num_urgencies, table_rows(game))
        self._num_actions = game.num_actions
        self._memory = max(memory, 1.0)
        # An action stays at minus infinity until it has been tried, so that the greedy action is one that is known.
        self._values = np.full((np.prod(self._shape), game.num_actions), -np.inf)
        self._values[:, game.cheapest_option] = 0
        self._visits = np.zeros(self._values.size)

    def rows(self, states: OwnState) -> Integers:
        return np.ravel_multi_index((states.types, states.urgency, states.karma), self._shape, mode="clip")

    def greedy_actions(self, rows: Integers) -> Integers:
        # Both give the same actions; this takes the maximum over fewer rows.
        if len(self._values) < len(rows):
            return self._values.argmax(axis=1)[rows]
        return self._values[rows].argmax(axis=1)

    def greedy_values(self, rows: Integers) -> Floats:
        return self._values[rows, self.greedy_actions(rows)]

    def update(self, rows: Integers, actions: Integers, targets: Floats) -> None:
        """Learners that took the same action in the same state make one update, towards the mean of their targets."""
        cells, index, counts = np.unique(rows * self._num_actions + actions, return_inverse=True, return_counts=True)
        self._visits[cells] += counts
        step_sizes = np.minimum(self._memory * counts / (self._visits[cells] + self._memory - 1), 1)
        mean_targets = np.bincount(index, targets) / counts
        before = np.nan_to_num(self._values.flat[cells], neginf=0)
        self._values.flat[cells] = before + step_sizes * (mean_targets - before)

    def policy(self) -> Policy:
        one_hot = np.eye(self._num_actions)[self._values.argmax(axis=1)]
        return one_hot.reshape(*self._shape, self._num_actions)


def learn(task: Task) -> None:
    """ε-greedy Q-learning, in which each type has its own discount. There is no model, only the snapshots."""
    discounts = task.env.game.discounts
    rng = np.random.default_rng([task.seed, 1])
    table = _QTable(task.env.game, task.settings["memory"])

    def act(states: OwnState, masks: Masks, share_done: float) -> Integers:
        """The greedy action, or with chance ε one that is drawn uniformly from those that the mask allows."""
        actions = table.greedy_actions(table.rows(states))
        exploring = rng.random(len(actions)) < task.settings["exploration"] * (1 - share_done)
        ranks = rng.integers(masks.sum(axis=1))[exploring, None]
        actions[exploring] = (masks[exploring].cumsum(axis=1) > ranks).argmax(axis=1)
        return actions

    for states, actions, rewards, following in task.play(act, table.policy):
        next_values = table.greedy_values(table.rows(following))
        table.update(table.rows(states), actions, rewards + discounts[states.types] * next_values)
