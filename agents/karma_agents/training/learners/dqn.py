"""SB3's DQN on radial basis features (Mnih et al., 2015, "Human-level control through deep reinforcement learning")."""

from typing import Annotated, Any

from karma_agents.training.common.base_settings import Count, NonNegative, SB3Settings, at_least
from karma_agents.training.common.task import Task


class DQNSettings(SB3Settings):
    steps: Count = 3_000_000
    reward_spread: NonNegative = 0.1
    """The Huber loss is biased unless errors stay under 1."""
    learning_rate: NonNegative = 0.003
    final_learning_rate: NonNegative = 0.0
    buffer_size: Count = 3_000_000
    learning_starts: Annotated[int, at_least(0)] = 20_000
    batch_size: Count = 8192
    train_freq: Count = 1
    gradient_steps: Annotated[int, at_least(-1)] = 1
    target_update_interval: Count = 16_384
    exploration_fraction: NonNegative = 0.5
    exploration_final_eps: NonNegative = 0.05
    exploration_initial_eps: NonNegative | None = None
    tau: NonNegative | None = None
    n_steps: Count | None = None


def learn(task: Task) -> Any:
    from stable_baselines3 import DQN
    from stable_baselines3.common.utils import LinearSchedule

    from karma_agents.training.common.sb3_loop import learn_model, radial_basis_network, standardised_env

    env = standardised_env(task)
    network = radial_basis_network(task)
    schedule = LinearSchedule(task.settings["learning_rate"], task.settings["final_learning_rate"], 1.0)
    return learn_model(
        task, DQN, env, policy="MlpPolicy", policy_kwargs=network, gamma=env.gamma, learning_rate=schedule
    )
