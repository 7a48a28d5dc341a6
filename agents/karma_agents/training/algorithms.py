"""The registry of algorithms. docs/architecture.md shows how to add one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from karma_agents.training.common.base_settings import ModeSettings
from karma_agents.training.common.task import Task
from karma_agents.training.learners import (
    actor_critic,
    dqn,
    model_based,
    plain_maskable_ppo,
    q_learning,
    stock_maskable_ppo,
)
from karma_agents.training.modes import USUAL_MODES, ModeDefaults


@dataclass(frozen=True)
class Algorithm:
    """All that `train`, the command line and sweeps know about a learner."""

    settings: type[ModeSettings]
    """Its settings, whose defaults are the tuned values."""
    learn: Callable[[Task], Any]
    """Trains one learner, and returns its model if it has one."""
    description: str = "ours"
    """Whose learner it is, in a few words, since a name such as "ppo" does not say. Reports show it."""
    modes: ModeDefaults = field(default_factory=lambda: USUAL_MODES)
    named_agents: Mapping[str, Any] = field(default_factory=dict)
    """Other defaults for the runs in which every agent has a name: through PettingZoo, and as independent groups."""
    scales_population: bool = False
    """Whether the default population grows and shrinks with `steps`."""
    tabular: bool = False
    """Whether it learns each type's table apart from the others. Independent groups can then learn as one array."""
    needs_torch: bool = True


def _actor_critic(settings: type[ModeSettings], learn: Callable[[Task], Any]) -> Algorithm:
    return Algorithm(
        settings, learn, "ours, linear", actor_critic.MODES, actor_critic.NAMED_AGENTS, scales_population=True
    )


ALGORITHMS: dict[str, Algorithm] = {
    "maskable_ppo": _actor_critic(actor_critic.PPOSettings, actor_critic.learn_maskable_ppo),
    "ppo": _actor_critic(actor_critic.PPOSettings, actor_critic.learn_ppo),
    "dqn": Algorithm(dqn.DQNSettings, dqn.learn, "SB3's, our features"),
    "a2c": _actor_critic(actor_critic.A2CSettings, actor_critic.learn_a2c),
    "tabular_q": Algorithm(
        q_learning.QLearningSettings,
        q_learning.learn,
        "ours, tabular",
        q_learning.MODES,
        scales_population=True,
        tabular=True,
        needs_torch=False,
    ),
    "plain_maskable_ppo": Algorithm(
        plain_maskable_ppo.PlainSettings,
        plain_maskable_ppo.learn,
        "SB3's own, tuned",
        plain_maskable_ppo.MODES,
        scales_population=True,
    ),
    "model_based": Algorithm(
        model_based.ModelBasedSettings,
        model_based.learn,
        "ours, model-based",
        model_based.MODES,
        model_based.NAMED_AGENTS,
        scales_population=True,
        needs_torch=False,
    ),
    "stock_maskable_ppo": Algorithm(
        stock_maskable_ppo.StockSettings, stock_maskable_ppo.learn, "SB3's own, defaults", stock_maskable_ppo.MODES
    ),
}
