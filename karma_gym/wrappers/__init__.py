"""Wrappers for the environments: features, a bound on the balance, and the step regret."""

from karma_gym.wrappers.bounds import BoundBalance, BoundBalanceVector
from karma_gym.wrappers.features import BalanceFeatures, BalanceFeaturesParallel, BalanceFeaturesVector, balance_bumps
from karma_gym.wrappers.regret import RecordRegret, RecordRegretVector

__all__ = [
    "BalanceFeatures",
    "BalanceFeaturesParallel",
    "BalanceFeaturesVector",
    "BoundBalance",
    "BoundBalanceVector",
    "RecordRegret",
    "RecordRegretVector",
    "balance_bumps",
]
