"""The plain baseline: MaskablePPO with its own network, critic and loop, under `VecNormalize`, with tuned settings.

examples/sb3_plain.py is the same learner without `train`, so change the two together.
"""

from collections.abc import Collection
from typing import Any

from karma_agents.sb3 import STATISTICS_ATTRIBUTE
from karma_agents.training.common.base_settings import Count, Flag, LearnerSettings, NonNegative, with_equal_batches
from karma_agents.training.common.task import Task
from karma_agents.training.modes import mode_defaults


class PlainSettings(LearnerSettings):
    num_envs: Count = 960
    deterministic: Flag = True
    n_steps: Count = 2
    batch_size: Count = 960
    n_epochs: Count = 1
    gae_lambda: NonNegative = 0.2
    ent_coef: NonNegative = 0.1
    learning_rate: NonNegative = 0.015
    final_learning_rate: NonNegative = 0.0
    vf_coef: NonNegative | None = None
    clip_range: NonNegative | None = None
    clip_range_vf: NonNegative | None = None
    target_kl: NonNegative | None = None
    max_grad_norm: NonNegative | None = None
    stats_window_size: Count | None = None

    @classmethod
    def with_derived(cls, settings: dict[str, Any], given: Collection[str]) -> dict[str, Any]:
        return with_equal_batches(settings, given)


MODES = mode_defaults(self_play={"num_agents": 960}, fictitious_play={"num_agents": 3840})


def learn(task: Task) -> Any:
    from sb3_contrib import MaskablePPO
    from stable_baselines3.common.vec_env import VecNormalize

    from karma_agents.sb3.statistics import HeldVecNormalize
    from karma_agents.sb3.vec_env import KarmaVecEnv
    from karma_agents.training.common.sb3_loop import learn_model, mean_discount

    env = VecNormalize(KarmaVecEnv(task.env), gamma=mean_discount(task))
    model = learn_model(task, MaskablePPO, env, gamma=env.gamma)
    # The statistics are part of the policy, so using the environment further must not change them.
    env.training = False
    setattr(model, STATISTICS_ATTRIBUTE, HeldVecNormalize(env))
    return model
