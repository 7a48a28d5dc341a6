"""The parts that a runner of experiments builds on: settings, snapshots, and reading a bidder once for many uses."""

from karma_agents.allocations import ALLOCATIONS
from karma_agents.heuristics import stakes, table_rows
from karma_agents.observer import Snapshot
from karma_agents.reach import most_rows, trimmed
from karma_agents.reading import Reader
from karma_agents.sb3 import MissingExtraError, require_train_extra
from karma_agents.scores import FAIRNESS_AGENTS, FAIRNESS_EPOCHS, assess
from karma_agents.settings import ALGORITHMS, Mode, population_settings, resolved_settings
from karma_agents.training import learning_env, save_learned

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
