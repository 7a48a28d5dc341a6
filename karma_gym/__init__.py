"""Karma economies as multi-agent environments, with their exact Nash equilibrium."""

import importlib
from typing import TYPE_CHECKING, Any

import gymnasium
import pettingzoo

if TYPE_CHECKING:
    from karma_gym import finite as finite
    from karma_gym.any_size import evaluate, exploitability, solve
    from karma_gym.economy.economy import Economy, Epoch, Interaction
    from karma_gym.economy.results import Metrics, Simulation
    from karma_gym.economy.simulation import Recorder, simulate
    from karma_gym.economy.yardsticks import Assignment, Yardsticks, yardsticks
    from karma_gym.envs.aec import env
    from karma_gym.envs.batched import batched_env
    from karma_gym.envs.parallel import parallel_env
    from karma_gym.game.game import Game
    from karma_gym.game.generator import random_game
    from karma_gym.game.loading import list_games, load_game
    from karma_gym.game.policy import load_policy, save_policy
    from karma_gym.logs.loading import load_log
    from karma_gym.logs.log import Log
    from karma_gym.meanfield.errors import ConvergenceWarning, UnsolvableError
    from karma_gym.meanfield.field import best_response, next_distribution
    from karma_gym.nash.certificate import Certificate, certify
    from karma_gym.nash.equilibrium import Equilibrium
    from karma_gym.nash.finite_equilibrium import FiniteEquilibrium
    from karma_gym.nash.informed import MarkovEquilibrium, RivalEquilibrium
    from karma_gym.nash.multistart import Equilibria, equilibria
    from karma_gym.nash.scoring.evaluate import Evaluation, steady_state

__version__ = "0.2.0"

__all__ = [
    "Assignment",
    "Certificate",
    "ConvergenceWarning",
    "Economy",
    "Epoch",
    "Equilibria",
    "Equilibrium",
    "Evaluation",
    "FiniteEquilibrium",
    "Game",
    "Interaction",
    "Log",
    "MarkovEquilibrium",
    "Metrics",
    "Recorder",
    "RivalEquilibrium",
    "Simulation",
    "UnsolvableError",
    "Yardsticks",
    "batched_env",
    "best_response",
    "certify",
    "env",
    "equilibria",
    "evaluate",
    "exploitability",
    "list_games",
    "load_game",
    "load_log",
    "load_policy",
    "next_distribution",
    "parallel_env",
    "random_game",
    "save_policy",
    "simulate",
    "solve",
    "steady_state",
    "yardsticks",
]

# Names load on first use, so that importing the package costs neither SciPy nor pydantic.
_HOMES = {
    "economy.economy": ("Economy", "Epoch", "Interaction"),
    "economy.results": ("Metrics", "Simulation"),
    "economy.simulation": ("Recorder", "simulate"),
    "economy.yardsticks": ("Assignment", "Yardsticks", "yardsticks"),
    "envs.aec": ("env",),
    "envs.batched": ("batched_env",),
    "envs.parallel": ("parallel_env",),
    "game.game": ("Game",),
    "game.generator": ("random_game",),
    "game.loading": ("list_games", "load_game"),
    "game.policy": ("load_policy", "save_policy"),
    "logs.loading": ("load_log",),
    "logs.log": ("Log",),
    "nash.equilibrium": ("Equilibrium",),
    "meanfield.errors": ("ConvergenceWarning", "UnsolvableError"),
    "meanfield.field": ("best_response", "next_distribution"),
    "nash.certificate": ("Certificate", "certify"),
    "nash.scoring.evaluate": ("Evaluation", "steady_state"),
    "nash.finite_equilibrium": ("FiniteEquilibrium",),
    "nash.informed": ("MarkovEquilibrium", "RivalEquilibrium"),
    "nash.multistart": ("Equilibria", "equilibria"),
    "any_size": ("evaluate", "exploitability", "solve"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "finite":
            return importlib.import_module(f"{__name__}.finite")
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"{__name__}.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


gymnasium.register(
    "karma_gym/Bidder-v0",
    entry_point="karma_gym.envs.bidder:BidderEnv",
    vector_entry_point="karma_gym.envs.vector:BidderVectorEnv",
    max_episode_steps=1000,
)
pettingzoo.register("parallel", "karma_gym/karma-v0", "karma_gym.envs.parallel:parallel_env")
pettingzoo.register("aec", "karma_gym/karma-v0", "karma_gym.envs.aec:env")
