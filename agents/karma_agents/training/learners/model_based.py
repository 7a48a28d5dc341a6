"""A learner that fits a model to its own transitions, and plans in it. docs/model-based.md explains it.

Among fixed rivals it acts greedily in the model (certainty equivalence). In self-play that would cycle, so there its
policy follows the model's action values by magnetic mirror descent.
"""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from karma_agents.bidders.tables import table_rows
from karma_agents.training.common.base_settings import AboveZero, Flag, LearnerSettings, NonNegative, Share
from karma_agents.training.common.task import Task
from karma_agents.training.fitted_model.exploration import ExplorationRates, SeenMasks, draw_actions
from karma_agents.training.fitted_model.model import Experience, FittedModel, Planner
from karma_agents.training.modes import mode_defaults
from karma_gym.arrays import Integers
from karma_gym.envs.observations import Masks
from karma_gym.game.observations import OwnState
from karma_gym.game.policy import Policy
from karma_gym.nash.iterative.magnetic_mirror_descent import Rates

_FEWEST_BACKUPS = 400
"""In a whole run. One an epoch is enough, unless there are few epochs."""
_MOST_AGENTS_OF_FEW = 10
_AMONG_FEW = {"prior_size": 1.0, "model_memory": 0.9, "nearby_exploration": 0.05}
"""Among few agents a rich one has poor rivals, so what a bid does at one balance says little about the others."""


class ModelBasedSettings(LearnerSettings):
    exploration: Share = 0.5
    """The first chance of a uniformly random action. It moves geometrically to `final_exploration`."""
    final_exploration: Share = 0.05
    nearby_exploration: Share = 0.4
    urgency_exploration: Share = 0.005
    model_memory: Share = 1.0
    """The weight that earlier steps keep at each epoch."""
    prior_size: AboveZero | None = None
    """At this many samples, a balance's own counts weigh as much as the shared ones. By default it is fitted."""
    greedy: Flag = True
    """If not, the policy moves by mirror descent, at the three rates below."""
    step_size: NonNegative = 4.0
    magnet_pull: NonNegative = 0.25
    magnet_rate: Share = 0.05

    @classmethod
    def with_derived(cls, settings: dict[str, Any], given: Collection[str]) -> dict[str, Any]:
        if settings.get("num_agents", math.inf) > _MOST_AGENTS_OF_FEW:
            return settings
        few = {"prior_size": _AMONG_FEW["prior_size"]} if settings["greedy"] else _AMONG_FEW
        return settings | {key: value for key, value in few.items() if key not in given}


_SELF_PLAY = {
    "steps": 10_000_000,
    "num_envs": 4032,
    "num_agents": 4032,
    "rounds": 400,
    "snapshots": 6,
    "averaged": 0.3,
    "exploration": 0.01,
    "final_exploration": 0.002,
    "nearby_exploration": 0.03,
    "model_memory": 0.4,
    "greedy": False,
}
MODES = mode_defaults(_SELF_PLAY, fictitious_play={"model_memory": 0.9})
NAMED_AGENTS = {"steps": 2_000_000, "num_agents": 1024}


def _planners(task: Task) -> list[Planner]:
    """Each type has its own model and discount."""
    game = task.env.game
    settings = task.settings
    shape = (game.num_urgencies, table_rows(game), game.num_actions)
    backups = math.ceil(_FEWEST_BACKUPS / math.ceil(settings["steps"] / task.env.num_envs))
    rates = Rates(settings["step_size"], settings["magnet_pull"], settings["magnet_rate"])
    planners = []
    for discount in game.discounts:
        model = FittedModel(shape, game.num_options, settings["model_memory"], settings.get("prior_size"))
        planners.append(Planner(model, discount, backups, None if settings["greedy"] else rates))
    return planners


def learn(task: Task) -> None:
    """There is no SB3 model to return, only the snapshots."""
    game = task.env.game
    settings = task.settings
    rng = np.random.default_rng([task.seed, 1])
    rows = table_rows(game)
    planners = _planners(task)
    seen = SeenMasks(rows, game.num_actions)

    def policy() -> Policy:
        return np.stack([planner.table for planner in planners])

    def act(states: OwnState, masks: Masks, share_done: float) -> Integers:
        in_table = states._replace(karma=np.minimum(states.karma, rows - 1))
        seen.add(in_table.karma, masks)
        uniform = settings["exploration"] ** (1 - share_done) * settings["final_exploration"] ** share_done
        chances = ExplorationRates(uniform, settings["nearby_exploration"], settings["urgency_exploration"])
        return draw_actions(policy(), in_table, seen.allowed, game.num_options, chances, rng)

    for states, actions, rewards, following in task.play(act, policy):
        taken = Experience(states.urgency, states.karma, actions, rewards, following.urgency, following.karma)
        for kind, planner in enumerate(planners):
            agents = np.flatnonzero(states.types == kind)
            planner.update(taken.of(agents), seen.allowed)
