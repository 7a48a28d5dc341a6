"""Scoring a population in which each agent has a policy of its own."""

import math
from collections.abc import Mapping
from typing import Any

from karma_agents.bidders.doubts import warn_once
from karma_agents.scoring.measure import measure
from karma_agents.scoring.reference import Reference, Setting
from karma_agents.scoring.results import PopulationScore, as_population_score
from karma_agents.scoring.strategies import Members, agent_names
from karma_gym import FiniteEquilibrium
from karma_gym.finite.profile import Start
from karma_gym.game.loading import GameLike

_HOW_TO_CHOOSE = "Pass finite=True to score exactly these agents, or finite=False for the infinite game."


def score_population(
    agents: Mapping[str, Any],
    game: GameLike | Reference = "paper",
    *,
    finite: bool | None = None,
    start: Start = "steady_state",
    seed: int = 0,
) -> PopulationScore:
    """Score a mapping from the PettingZoo environment's agent names to bidders.

    Each agent has the type that its name has in an environment of that many agents.

    Args:
        finite: True scores exactly these agents, who may have memory. With False each agent must be a table, and
            stands for an equal, infinite group that plays it. That is also the default, but then fewer than 100
            agents get a warning.
        start: As in `score`.
        seed: Of the sampling, in a finite economy that is too large to compute exactly.
    """
    if finite not in (None, True, False):
        raise ValueError(f"finite = {finite!r}: must be True or False")
    count = len(agent_names(agents))
    size = None
    if finite is not None or isinstance(game, FiniteEquilibrium):
        size = math.inf if finite is False else count
    setting = Setting.of(game, size, start, seed=seed)
    members = Members(agents, setting.game)
    found = measure(members, setting)
    doubts = setting.doubts_of_size(count, remedy=_HOW_TO_CHOOSE) + found.doubts
    # Among n agents only `karma_distance` rests on the equilibrium, so its flag is enough.
    warn_once(doubt for doubt in doubts if doubt.flag != "certified" or setting.num_agents is None)
    return as_population_score(found, setting, members.names)
