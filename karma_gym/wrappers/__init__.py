"""Wrappers for `karma_gym/Bidder-v0` and its vector form."""

from karma_gym.wrappers.bounds import BoundBalance, BoundBalanceVector
from karma_gym.wrappers.regret import RecordRegret, RecordRegretVector

__all__ = ["BoundBalance", "BoundBalanceVector", "RecordRegret", "RecordRegretVector"]
