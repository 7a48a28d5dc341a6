"""Released names, kept for the programs that import them. It gains no more; our own code imports from their homes."""

from typing import NamedTuple

from karma_agents.baselines.allocations import ALLOCATIONS
from karma_agents.bidders.doubts import warn_once
from karma_agents.bidders.reader import Reader
from karma_agents.bidders.tables import table_rows
from karma_agents.sb3 import MissingExtraError, require_train_extra
from karma_agents.scoring.adaptive_table import most_rows, trimmed
from karma_agents.scoring.measure import measure
from karma_agents.scoring.measurement import FAIRNESS_AGENTS, FAIRNESS_EPOCHS, Wanted
from karma_agents.scoring.results import Score, as_score
from karma_agents.scoring.setting import Setting
from karma_agents.training import algorithms
from karma_agents.training.modes import Mode
from karma_agents.training.run_settings import population_settings, resolved_settings
from karma_agents.training.snapshots import Snapshot
from karma_agents.training.train import learning_env, save_learned
from karma_gym.economy.endowment import Start
from karma_gym.game.policy import Policy
from karma_gym.meanfield.kinds import stakes
from karma_gym.nash.equilibrium import AnyEquilibrium

ALGORITHMS = tuple(algorithms.ALGORITHMS)

__all__ = [
    "ALGORITHMS",
    "ALLOCATIONS",
    "FAIRNESS_AGENTS",
    "FAIRNESS_EPOCHS",
    "MissingExtraError",
    "Mode",
    "Reader",
    "Snapshot",
    "assess",
    "learning_env",
    "most_rows",
    "population_settings",
    "require_train_extra",
    "resolved_settings",
    "save_learned",
    "stakes",
    "table_rows",
    "trimmed",
]


class Assessment(NamedTuple):
    score: Score
    policy: Policy | None


def assess(
    reader: Reader,
    nash: AnyEquilibrium,
    episodes: int | None = None,
    seed: int = 0,
    *,
    together: bool = True,
    start: Start = "steady_state",
) -> Assessment:
    """The score in the game of `nash`, and the table behind it. Without `together` the population's figures are NaN."""
    setting = Setting.of(nash, None, start, episodes, seed)
    found = measure(reader, setting, Wanted.ALL if together else Wanted.REGRET)
    warn_once(doubt for doubt in found.doubts if not doubt.is_numerical)
    return Assessment(as_score(found, setting), found.table)
