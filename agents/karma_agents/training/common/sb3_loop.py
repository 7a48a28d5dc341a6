"""Building a stable-baselines3 model for a task, and training it."""

import inspect
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from karma_agents.bidders.tables import all_states, table_of, table_rows
from karma_agents.sb3 import POPULATION_ATTRIBUTE
from karma_agents.sb3.features import BalanceBumps, OneHotStates
from karma_agents.sb3.models import DETERMINISTIC_ATTRIBUTE, GAME_ATTRIBUTE, answers
from karma_agents.sb3.vec_env import KarmaVecEnv, LearningSignal
from karma_agents.side_effects import in_evaluation_mode
from karma_agents.training.common.task import Task
from karma_gym.envs.observations import Masker
from karma_gym.game.observations import own_state
from karma_gym.game.policy import Policy


@contextmanager
def _lean_torch() -> Iterator[None]:
    """One thread is fastest for models this small and gives the same result on any number of cores."""
    threads = torch.get_num_threads()
    validating = torch.distributions.Distribution._validate_args
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        torch.distributions.Distribution.set_default_validate_args(validating)


class _ReportingCallback(BaseCallback):
    """Offers the model's table for a snapshot before each rollout, and logs standardised rewards."""

    def __init__(self, task: Task) -> None:
        super().__init__()
        self._task = task

    def _on_rollout_start(self) -> None:
        _offer_snapshot(self._task, self.model)

    def _on_step(self) -> bool:
        # SB3 logs returns when episodes end, and most of ours never do.
        if isinstance(self.training_env, LearningSignal):
            self.logger.record_mean("rollout/standardised_reward", float(self.locals["rewards"].mean()))
        return True


def mean_discount(task: Task) -> float:
    """For a model that has one `gamma` for all types."""
    return float(task.env.game.discounts @ task.env.game.shares)


def standardised_env(task: Task) -> LearningSignal:
    """The task's environment for SB3, with standardised rewards. Its `gamma` serves every type's discount."""
    return LearningSignal(KarmaVecEnv(task.env), task.env.game, task.seed, task.settings["reward_spread"])


def radial_basis_network(task: Task) -> dict[str, Any]:
    """The `policy_kwargs` of a network on radial basis features. It is linear unless `net_arch` is set.

    With the setting `one_hot`, it has one feature for each state instead.
    """
    game = task.env.game
    one_hot = task.settings.get("one_hot", False)
    sizes = {"types": game.num_types, "urgencies": game.num_urgencies, "balances": table_rows(game)}
    return {
        "features_extractor_class": OneHotStates if one_hot else BalanceBumps,
        "features_extractor_kwargs": sizes if one_hot else sizes | {"bumps": task.settings["bumps"]},
        "net_arch": task.settings.get("net_arch", []),
    }


def _table(model: Any, task: Task) -> Policy:
    game = task.env.game
    states = all_states(game, table_rows(game))
    masks = Masker(game, 1)(own_state(states).karma).view(bool)
    normaliser = model.get_vec_normalize_env()
    seen = states if normaliser is None else normaliser.normalize_obs(states)
    with in_evaluation_mode(model):
        return table_of(game, answers(model, seen, masks), task.settings["deterministic"])


def _offer_snapshot(task: Task, model: Any, last: bool = False) -> None:
    task.snapshots.update(model.num_timesteps, partial(_table, model, task), last)


def learn_model(
    task: Task,
    model_class: type[Any],
    env: VecEnv,
    *,
    callbacks: Sequence[BaseCallback] = (),
    steps: int | None = None,
    log_interval: int = 10,
    **arguments: Any,
) -> Any:
    """Build a model on `env`, train it, and take the task's snapshots.

    Args:
        steps: How long to train, if not for the setting `steps`.
        arguments: For `model_class`. It also gets each setting that is named in its signature, unless it is here.
            By default the policy is SB3's own, and the learning rate falls linearly to `final_learning_rate`, if set.
    """
    parameters = inspect.signature(model_class).parameters
    defaults = {key: value for key, value in task.settings.items() if key in parameters}
    defaults["policy"] = "MlpPolicy"
    if "final_learning_rate" in task.settings:
        defaults["learning_rate"] = LinearSchedule(defaults["learning_rate"], task.settings["final_learning_rate"], 1.0)
    with _lean_torch():
        model = model_class(env=env, seed=task.seed, device="cpu", **(defaults | arguments))
        setattr(model, GAME_ATTRIBUTE, task.env.game.to_dict())
        setattr(model, POPULATION_ATTRIBUTE, task.settings.get("num_agents"))
        setattr(model, DETERMINISTIC_ATTRIBUTE, task.settings["deterministic"])

        # SB3's default logger would leave an empty folder behind on every run.
        outputs: list[Any] = [] if task.tensorboard is None else [TensorBoardOutputFormat(str(task.tensorboard))]
        model.set_logger(Logger(None, outputs))
        try:
            model.learn(
                steps or task.settings["steps"], [*callbacks, _ReportingCallback(task)], log_interval=log_interval
            )
            model.logger.dump(model.num_timesteps)
        finally:
            model.logger.close()
        model.set_logger(Logger(None, []))
        _offer_snapshot(task, model, last=True)
    return model
