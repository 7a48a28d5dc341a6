"""Wrappers for the environments: features, a bound on the balance, flattened agents, and the step regret."""

from karma_gym.wrappers.bounds import BoundBalance, BoundBalanceVector
from karma_gym.wrappers.features import BalanceFeatures, BalanceFeaturesParallel, BalanceFeaturesVector, balance_bumps
from karma_gym.wrappers.flatten_agents import FlattenAgents
from karma_gym.wrappers.regret import RecordRegret, RecordRegretVector

__all__ = [
    "BalanceFeatures",
    "BalanceFeaturesParallel",
    "BalanceFeaturesVector",
    "BoundBalance",
    "BoundBalanceVector",
    "FlattenAgents",
    "RecordRegret",
    "RecordRegretVector",
    "balance_bumps",
]
