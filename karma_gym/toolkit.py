"""Released names, kept for the programs that import them. It gains no more; our own code imports from their homes."""

import numpy as np

from karma_gym.arrays import Floats, Integers
from karma_gym.economy.checks import require_options, whole_numbers
from karma_gym.economy.endowment import assign_types
from karma_gym.economy.metrics import gini
from karma_gym.economy.play import TableBidder
from karma_gym.economy.sampling import Seed, generator
from karma_gym.economy.yardsticks import no_pricing, planned_flows
from karma_gym.envs.observations import Masker, Move, observation_box
from karma_gym.envs.vector import BidderVectorEnv
from karma_gym.files.archive import read_archive, write_archive
from karma_gym.files.atomic import PathLike, replacing, write_csv, write_text
from karma_gym.files.settings import Integer, Keyword, Number, Settings, keyword, suggest
from karma_gym.files.text import read_document, read_text
from karma_gym.game.actions import affordable, played
from karma_gym.game.agent_type import IDLE, LOST, WON, Probabilities
from karma_gym.game.limits import MAX_AGENTS, MAX_NAMED_AGENTS, MAX_TABLE_ENTRIES, MAX_URGENCY_LEVELS, whole_number
from karma_gym.game.loading import GameLike
from karma_gym.game.observations import Observations, OwnState
from karma_gym.game.policy import Policy, checked_policy, fitted, require_same_game, resized, saved_game
from karma_gym.meanfield.errors import broken_assumption, require_modelled
from karma_gym.nash.scoring.step_regret import StepRegret

__all__ = [
    "IDLE",
    "LOST",
    "MAX_AGENTS",
    "MAX_NAMED_AGENTS",
    "MAX_TABLE_ENTRIES",
    "MAX_URGENCY_LEVELS",
    "WON",
    "BidderVectorEnv",
    "Floats",
    "GameLike",
    "Integer",
    "Integers",
    "Keyword",
    "Masker",
    "Move",
    "Number",
    "Observations",
    "PathLike",
    "Policy",
    "Probabilities",
    "Seed",
    "Settings",
    "StepRegret",
    "TableBidder",
    "affordable",
    "assign_types",
    "broken_assumption",
    "checked_policy",
    "fitted",
    "generator",
    "gini",
    "keyword",
    "no_pricing",
    "observation_box",
    "observe",
    "planned_flows",
    "played",
    "read_archive",
    "read_document",
    "read_text",
    "replacing",
    "require_modelled",
    "require_options",
    "require_same_game",
    "resized",
    "saved_game",
    "suggest",
    "whole_number",
    "whole_numbers",
    "write_archive",
    "write_csv",
    "write_text",
]


def observe(urgency: Integers, karma: Integers, types: Integers) -> Observations:
    """What the environments show to agents in these states."""
    return np.stack(np.broadcast_arrays(*OwnState(urgency, karma, types)), axis=-1, dtype=np.float32)
