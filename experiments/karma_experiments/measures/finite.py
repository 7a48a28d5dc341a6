"""The score of a finished run in the small economy that it was trained in."""

from collections.abc import Mapping
from typing import Any

from karma_agents import Score
from karma_agents.scoring.measure import measure
from karma_agents.scoring.measurement import Wanted
from karma_agents.scoring.reference import FEW_AGENTS, Setting
from karma_agents.scoring.results import as_score
from karma_agents.scoring.strategies import read


def small_size(settings: Mapping[str, Any]) -> int | None:
    """The size of a run's economy, if it is so small that the infinite game's score can mislead."""
    size: int | None = settings.get("num_agents")
    return size if size is not None and size < FEW_AGENTS else None


def finite_score(learned: Any, mode: str, setting: Setting) -> Score:
    """Its flags stand in for warnings.

    Only regret needs that economy's equilibrium, which may take a minute to find. So a population that has learned
    from scratch has NaN for its regret, value, fairness and distance to the Nash Karma distribution.
    """
    wanted = Wanted.ALL if mode == "join" else Wanted.POPULATION
    return as_score(measure(read(learned, setting), setting, wanted), setting)
