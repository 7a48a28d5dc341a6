"""Bidders for the Karma economy: heuristics, learners, and the way from any of them to a policy table.

Only the stable-baselines3 parts need the `train` extra, and they import it when they are called.
"""

from karma_agents.baselines.allocations import simulate_allocation
from karma_agents.baselines.pacing import pacing
from karma_agents.baselines.registry import heuristics
from karma_agents.baselines.tuned_rule import TunedRule, tuned_rule
from karma_agents.bidders.agent import Agent
from karma_agents.bidders.policies import Policies
from karma_agents.bidders.policy_table import policy_table
from karma_agents.sb3 import from_parallel_env, from_vector_env, load_model, make_vec_env
from karma_agents.scoring.callback import regret_callback
from karma_agents.scoring.results import PopulationScore, Score
from karma_agents.scoring.score import score, score_population
from karma_agents.training.train import Training, train

__all__ = [
    "Agent",
    "Policies",
    "PopulationScore",
    "Score",
    "Training",
    "TunedRule",
    "from_parallel_env",
    "from_vector_env",
    "heuristics",
    "load_model",
    "make_vec_env",
    "pacing",
    "policy_table",
    "regret_callback",
    "score",
    "score_population",
    "simulate_allocation",
    "train",
    "tuned_rule",
]
