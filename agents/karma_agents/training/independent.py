"""Independent learners (Tan, 1993, "Multi-agent reinforcement learning: independent vs. cooperative agents").

Agent i is in group i modulo `groups`. A group learns from its own steps alone, and treats the others as part of
the environment. There may be several copies of the economy, and agent i of each copy is in the same group.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.vector import VectorWrapper

from karma_agents.bidders.policies import Policies
from karma_agents.bidders.tables import table_rows
from karma_agents.training.common.task import Task
from karma_agents.training.lockstep import in_lockstep
from karma_agents.training.snapshots import Snapshot, SnapshotRecorder
from karma_gym.arrays import Integers
from karma_gym.economy.endowment import assign_types
from karma_gym.envs.vector import BidderVectorEnv
from karma_gym.game.observations import TYPE, Observations, own_state
from karma_gym.game.policy import Policy

_SHARED_OUT = ("steps", "num_envs", "batch_size", "buffer_size", "learning_starts", "target_update_interval")
"""These settings count agent-steps, so each group gets its part of them."""
_SELDOM = 0.01
"""Take the balance that a learner exceeds in only this share of its steps. When richer, it bids as it does there."""


class _LearnersAsTypes(VectorWrapper):
    """Shows each agent its learner's number as its type, since a table has separate rows for each type."""

    def __init__(self, env: BidderVectorEnv, learners: Integers, types: Integers) -> None:
        """`learners` holds each agent's learner, and `types` each learner's true type."""
        super().__init__(env)
        self._learners = learners
        shares = np.bincount(learners) / len(learners)
        learner_types = tuple(
            env.game.types[kind].model_copy(update={"share": float(share)})
            for kind, share in zip(types, shares, strict=True)
        )
        self.game = env.game.model_copy(update={"types": learner_types})
        self.visits = np.zeros((len(learner_types), self.game.num_urgencies, table_rows(self.game)), dtype=np.int64)

    def _relabel(self, observations: Observations) -> None:
        observations[:, TYPE] = self._learners
        urgency, karma, learners = own_state(observations)
        rows = np.minimum(karma, self.visits.shape[2] - 1)
        np.add.at(self.visits, (learners, urgency, rows), 1)

    def reset(self, **options: Any) -> tuple[Any, dict[str, Any]]:
        observations, infos = self.env.reset(**options)
        self._relabel(observations)
        return observations, infos

    def step(self, actions: Any) -> Any:
        observations, *rest = self.env.step(actions)
        self._relabel(observations)
        return observations, *rest


class _ExtrapolatingRecorder(SnapshotRecorder):
    """A lone learner seldom gets rich. Its untrained rows would bid nothing there, and so hoard for ever.

    For example, if it holds more than 15 in only 1 % of its steps, it bids at any higher balance as it does at 15.
    """

    def __init__(self, task: Task, visits: Integers) -> None:
        super().__init__(task.env, "self_play", task.settings, task.snapshots.progress)
        self._visits = visits

    def _extrapolated(self, tables: Policy) -> Policy:
        visits_up_to = self._visits.cumsum(axis=2)
        all_visits = visits_up_to[..., -1:]
        highest_trained = (visits_up_to < (1 - _SELDOM) * all_visits).sum(axis=2, keepdims=True)
        rows = np.minimum(np.arange(self._visits.shape[2]), highest_trained)
        return np.take_along_axis(tables, rows[..., None], axis=2)

    def update(self, steps: int, table: Callable[[], Policy], last: bool = False) -> None:
        super().update(steps, lambda: self._extrapolated(table()), last)


def learn_tables(learn: Callable[[Task], Any], task: Task) -> None:
    """A table for each group and type. All are updated as one array, so there may be hundreds."""
    env = task.env
    groups = task.settings["groups"]
    num_agents = task.settings["num_agents"]
    agent_types = assign_types(env.game.shares, num_agents)
    agent_groups = np.arange(num_agents) % groups
    # Each pair of a type and a group that occurs is one learner.
    pairs, learners = np.unique(agent_types * groups + agent_groups, return_inverse=True)
    relabelled: Any = _LearnersAsTypes(env, np.tile(learners, env.num_envs // num_agents), pairs // groups)
    recorder = _ExtrapolatingRecorder(task, relabelled.visits)
    learn(Task(relabelled, task.settings, task.seed, recorder))
    for steps, tables in recorder.taken:
        task.snapshots.taken.append(Snapshot(steps, Policies(env.game, tables[:, None], learners)))


def learn_models(learn: Callable[[Task], Any], task: Task) -> list[Any] | None:
    """A learner for each group, with its own experience. Their models are returned if they have any."""
    env = task.env
    settings = task.settings
    groups = settings["groups"]
    group_settings = settings | {key: -(-settings[key] // groups) for key in _SHARED_OUT if key in settings}
    seeds = np.random.SeedSequence(task.seed).generate_state(groups).tolist()

    def report(group_steps: int, _: int) -> None:
        if task.snapshots.progress is not None:
            task.snapshots.progress(min(group_steps * groups, settings["steps"]), settings["steps"])

    # The groups keep in step, so the first reports for all.
    recorders = [
        SnapshotRecorder(env, "self_play", group_settings, report if group == 0 else None) for group in range(groups)
    ]

    def learn_group(group: int, seats: Any) -> Any:
        logs = None if task.tensorboard is None else Path(task.tensorboard, f"group_{group}")
        return learn(Task(seats, group_settings, seeds[group], recorders[group], logs))

    models = in_lockstep(env, task.seed, [partial(learn_group, group) for group in range(groups)])
    agent_groups = np.arange(settings["num_agents"]) % groups
    for simultaneous in zip(*(recorder.taken for recorder in recorders), strict=True):
        policies = Policies(env.game, np.stack([snapshot.policy for snapshot in simultaneous]), agent_groups)
        task.snapshots.taken.append(Snapshot(simultaneous[0].steps * groups, policies))
    return None if models[0] is None else models
