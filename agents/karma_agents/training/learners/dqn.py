"""SB3's DQN on radial basis features (Mnih et al., 2015, "Human-level control through deep reinforcement learning")."""

from typing import Annotated, Any

from pydantic import Field

from karma_agents.training.common.base_settings import MAX_COUNT, Count, NonNegative, SB3Settings
from karma_agents.training.common.task import Task
from karma_gym.files.settings import Integer


class DQNSettings(SB3Settings):
    steps: Count = 3_000_000
    reward_spread: NonNegative = 0.1
    """The Huber loss is biased unless errors stay under 1."""
    learning_rate: NonNegative = 0.003
    final_learning_rate: NonNegative = 0.0
    buffer_size: Count = 3_000_000
    learning_starts: Annotated[Integer, Field(ge=0, le=MAX_COUNT)] = 20_000
    batch_size: Count = 8192
    train_freq: Count = 1
    gradient_steps: Annotated[Integer, Field(ge=-1, le=MAX_COUNT)] = 1
    target_update_interval: Count = 16_384
    exploration_fraction: NonNegative = 0.5
    exploration_final_eps: NonNegative = 0.05
    exploration_initial_eps: NonNegative | None = None
    tau: NonNegative | None = None
    n_steps: Count | None = None


def learn(task: Task) -> Any:
    from stable_baselines3 import DQN

    from karma_agents.training.common.sb3_loop import learn_model, radial_basis_network, standardised_env

    env = standardised_env(task)
    return learn_model(task, DQN, env, policy_kwargs=radial_basis_network(task), gamma=env.gamma)
