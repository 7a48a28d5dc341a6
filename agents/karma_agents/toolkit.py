"""Released names, kept for the programs that import them. It gains no more; our own code imports from their homes."""

from karma_agents.baselines.allocations import ALLOCATIONS
from karma_agents.bidders.reader import Reader
from karma_agents.bidders.tables import table_rows
from karma_agents.sb3 import MissingExtraError, require_train_extra
from karma_agents.scoring.adaptive_table import most_rows, trimmed
from karma_agents.scoring.score import FAIRNESS_AGENTS, FAIRNESS_EPOCHS, assess
from karma_agents.training import algorithms
from karma_agents.training.modes import Mode
from karma_agents.training.run_settings import population_settings, resolved_settings
from karma_agents.training.snapshots import Snapshot
from karma_agents.training.train import learning_env, save_learned
from karma_gym.meanfield.kinds import stakes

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
