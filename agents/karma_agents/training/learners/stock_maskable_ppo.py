"""The stock baseline: MaskablePPO with the network and settings that it comes with, on raw observations."""

import inspect
from typing import Any

from karma_agents.training.common.base_settings import Count, Flag, ModeSettings
from karma_agents.training.common.task import Task
from karma_agents.training.modes import mode_defaults


class StockSettings(ModeSettings):
    """SB3's own arguments stay as they come. These say how many learners feed it, and how it is read."""

    steps: Count = 100_000
    num_envs: Count = 8
    snapshots: Count = 12
    deterministic: Flag = True


MODES = mode_defaults(self_play={"num_envs": 16, "num_agents": 16}, fictitious_play={"num_envs": 4, "num_agents": 16})


def learn(task: Task) -> Any:
    """Only `gamma` is set, since it belongs to the problem: it is the game's mean discount."""
    from sb3_contrib import MaskablePPO

    from karma_agents.sb3.vec_env import KarmaVecEnv
    from karma_agents.training.common.sb3_loop import learn_model, mean_discount

    # Rollouts are long, so the last whole one within the budget ends the run.
    rollout = inspect.signature(MaskablePPO).parameters["n_steps"].default * task.env.num_envs
    steps = max(task.settings["steps"] // rollout, 1) * rollout
    return learn_model(task, MaskablePPO, KarmaVecEnv(task.env), steps=steps, log_interval=1, gamma=mean_discount(task))
