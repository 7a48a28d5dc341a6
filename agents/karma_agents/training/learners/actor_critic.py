"""A linear actor-critic with radial basis features and an LSTD critic, on the loop of SB3's MaskablePPO, PPO or A2C.

The losses and loops are SB3's own: PPO (Schulman et al., 2017, "Proximal policy optimization algorithms") and A2C
(Mnih et al., 2016, "Asynchronous methods for deep reinforcement learning"). docs/training.md lists the settings.

- The cost of bidding one more unit is V(k) − V(k − 1), so the critic must get these differences right: see `lstd.py`.
- Runs are long, since the values of neighbouring bids differ by a thousandth of the noise in the reward.
- In "join" the entropy bonus never reaches 0, so that every bid keeps being tried. In self-play it starts high, so that
  no bid is abandoned before the population settles. It then falls early, since any bonus shifts the equilibrium.
- By default a rollout is one batch and makes one update, so PPO's clipping never acts. "ppo" then differs from "a2c"
  only in its longer rollouts.
"""

from collections.abc import Collection
from typing import Any

from karma_agents.sb3.actor_critic import Falling
from karma_agents.training.common.base_settings import (
    Count,
    Flag,
    NonNegative,
    SB3Settings,
    Share,
    Sizes,
    with_equal_batches,
)
from karma_agents.training.common.task import Task
from karma_agents.training.modes import mode_defaults

_MAGNET_RATE = 0.01


class ActorCriticSettings(SB3Settings):
    num_envs: Count = 4032
    steps: Count = 16_000_000
    bumps: Sizes = (5, 16, 40)
    learning_rate: NonNegative = 0.12
    final_learning_rate: NonNegative = 0.0
    ent_coef: NonNegative = 0.08
    final_ent_coef: NonNegative = 0.03
    decay: NonNegative = 2.0
    n_steps: Count = 4
    gae_lambda: NonNegative = 0.1
    vf_coef: NonNegative = 0.0
    critic_memory: NonNegative = 0.9
    normalize_advantage: Flag | None = None
    scale_advantages: Flag | None = None
    one_hot: Flag | None = None
    magnet_pull: NonNegative | None = None
    magnet_rate: Share | None = None

    @classmethod
    def with_derived(cls, settings: dict[str, Any], given: Collection[str]) -> dict[str, Any]:
        """The magnet holds the policy at a mixture of bids, which taking the likeliest bid would undo."""
        if "magnet_rate" in settings and "magnet_pull" not in settings:
            raise ValueError("magnet_rate needs the magnet; set magnet_pull")
        if not settings.get("magnet_pull"):
            return settings
        defaults = {"magnet_rate": _MAGNET_RATE, "deterministic": False}
        return settings | {key: value for key, value in defaults.items() if key not in given}


class PPOSettings(ActorCriticSettings):
    batch_size: Count = 1_000_000
    n_epochs: Count = 1
    clip_range: NonNegative | None = None
    clip_range_vf: NonNegative | None = None
    target_kl: NonNegative | None = None

    @classmethod
    def with_derived(cls, settings: dict[str, Any], given: Collection[str]) -> dict[str, Any]:
        return with_equal_batches(super().with_derived(settings, given), given)


class A2CSettings(ActorCriticSettings):
    n_steps: Count = 2
    normalize_advantage: Flag = True
    use_rms_prop: Flag = False
    rms_prop_eps: NonNegative | None = None


_SELF_PLAY = {
    "steps": 24_000_000,
    "num_envs": 4896,
    "num_agents": 4896,
    "rounds": 400,
    "averaged": 0.5,
    "learning_rate": 0.2,
    "final_learning_rate": 0.03,
    "ent_coef": 0.1,
    "final_ent_coef": 0.005,
    "decay": 4.0,
    "critic_memory": 0.7,
}
_FICTITIOUS_PLAY = {"num_agents": 16_128, "learning_rate": 0.1, "ent_coef": 0.03, "final_ent_coef": 0.0}
MODES = mode_defaults(_SELF_PLAY, _FICTITIOUS_PLAY)
NAMED_AGENTS = {"steps": 6_000_000, "num_agents": 1024}
"""Through PettingZoo and as independent groups, an agent-step costs several times as much."""

_ADAM = {"betas": (0.5, 0.999), "eps": 1e-5, "fused": True}
"""With the usual momentum of 0.9 a population overshoots, and circles its equilibrium more widely."""


def _learn(task: Task, model_class: type[Any], **arguments: Any) -> Any:
    from karma_agents.sb3.rollouts import LeanVecEnv
    from karma_agents.sb3.vec_env import KarmaVecEnv, LearningSignal
    from karma_agents.training.common.callbacks import LSTDCallback, MagnetCallback
    from karma_agents.training.common.sb3_loop import learn_model, radial_basis_network

    game = task.env.game
    settings = task.settings
    network = radial_basis_network(task)
    if not settings["vf_coef"]:
        # LSTD needs a value that is linear in the features.
        network["net_arch"] = {"pi": network["net_arch"], "vf": []}
    if not settings.get("use_rms_prop"):
        network["optimizer_kwargs"] = dict(_ADAM)

    callbacks: list[Any] = [LSTDCallback(game, settings)]
    if settings.get("magnet_pull"):
        callbacks.append(MagnetCallback(settings["magnet_pull"], settings["magnet_rate"]))

    # The LSTD callback gives each type its own discount, so no future has to be cut off at random, which adds noise.
    env = LearningSignal(LeanVecEnv(task.env), game, task.seed, settings["reward_spread"], cutting_off=False)
    model = learn_model(
        task,
        model_class,
        env,
        callbacks=callbacks,
        gamma=env.gamma,
        policy_kwargs=network,
        learning_rate=Falling(settings, "learning_rate"),
        **arguments,
    )
    # Whoever trains the model further needs the infos that the lean environment leaves out.
    env.venv = KarmaVecEnv(task.env)
    return model


def learn_maskable_ppo(task: Task) -> Any:
    from sb3_contrib import MaskablePPO

    from karma_agents.sb3.policies import BatchedMaskablePolicy
    from karma_agents.sb3.rollouts import LeanMaskableBuffer

    return _learn(task, MaskablePPO, policy=BatchedMaskablePolicy, rollout_buffer_class=LeanMaskableBuffer)


def learn_ppo(task: Task) -> Any:
    from stable_baselines3 import PPO

    from karma_agents.sb3.policies import BatchedPolicy

    return _learn(task, PPO, policy=BatchedPolicy)


def learn_a2c(task: Task) -> Any:
    from stable_baselines3 import A2C

    from karma_agents.sb3.policies import BatchedPolicy

    return _learn(task, A2C, policy=BatchedPolicy)
