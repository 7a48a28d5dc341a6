"""Playing strategies that have no memory, and look at the others' balances.

A user's `Informed` strategy sees all of them. A fitted deviation sees a *signal*: one number for a few of their
features, so that each of its states recurs often enough to be learned.
"""

from abc import ABC, abstractmethod

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from karma_gym.arrays import Integers
from karma_gym.economy.batch import IndependentEconomies
from karma_gym.economy.play import TableSampler, asked_chances
from karma_gym.finite.profile import Informed, Profile
from karma_gym.game.actions import played
from karma_gym.game.observations import ObservationLayout
from karma_gym.game.policy import Policy

_CACHED_CHANCES = 2**23
_MOST_ASKED = 2**22
"""Numbers in the observations and the answers of one call."""
_BINS_AMONG_FEW = 12
_BINS_AMONG_MANY = 4
_BINS_BESIDE_RIVAL = 2
_FEW_AGENTS = 5


def _ranked_others(karma: Integers, places: Integers, ranks: Integers) -> Integers:
    """`[place, rank]`: the balances of each agent's fellows in `karma[economy, agent]`. Rank 0 is the richest."""
    ranked = np.sort(karma, axis=1)[:, ::-1]
    economies = places[:, None] // karma.shape[1]
    counting_own = ranked[economies, ranks]
    return np.where(counting_own > karma.take(places)[:, None], counting_own, ranked[economies, ranks + 1])


class InformedSampler(ABC):
    @abstractmethod
    def actions(self, state: IndependentEconomies, places: Integers, rng: Generator) -> Integers:
        """An affordable action for each of some agents, given by their places in the flattened arrays."""


class CachedChances(InformedSampler):
    """Draws from an `Informed` strategy. Answers are kept under a hash of the observation, until a slot is reused."""

    def __init__(self, profile: Profile, strategy: Informed) -> None:
        self._game = game = profile.game
        self._chances = strategy.chances
        self._layout = ObservationLayout(game, profile.num_agents)
        width = 2 ** game.num_actions.bit_length()
        slots = max(_CACHED_CHANCES // width // len(profile.strategies), 1)
        self._keys = np.zeros(slots, dtype=np.uint64)
        self._cumulative = np.zeros((slots, width), dtype=np.float32)

    def actions(self, state: IndependentEconomies, places: Integers, rng: Generator) -> Integers:
        keys = self._keys_of(state, places)
        slots = (keys % np.uint64(len(self._keys))).astype(np.int64)
        draws = rng.random(len(places), dtype=np.float32)
        actions = _inverse(self._cumulative, slots, draws)
        missing = np.flatnonzero(self._keys.take(slots) != keys)
        at_once = max(_MOST_ASKED // (self._layout.width + self._cumulative.shape[1]), 1)
        for first in range(0, len(missing), at_once):
            part = missing[first : first + at_once]
            _, distinct, rows = np.unique(keys[part], return_index=True, return_inverse=True)
            asked = part[distinct]
            cumulative = self._ask(state, places[asked])
            actions[part] = _inverse(cumulative, rows, draws[part])
            filled, kept = np.unique(slots[asked], return_index=True)
            self._keys[filled] = keys[asked[kept]]
            self._cumulative[filled] = cumulative[kept]
        return played(self._game, actions, state.karma.take(places))

    def _keys_of(self, state: IndependentEconomies, places: Integers) -> NDArray[np.uint64]:
        game = self._game
        own = (state.karma * game.num_urgencies + state.urgency) * game.num_types + state.types
        keys = _hashed(own + 1)
        if game.sees("rival_balance"):
            keys = _hashed(keys.view(np.int64) + state.rival_balance)
        if game.sees("balances"):
            # A sum ignores the order, as the observation does.
            keys += _hashed(_hashed(state.karma).sum(axis=1, keepdims=True).view(np.int64))
        return keys.take(places)

    def _ask(self, state: IndependentEconomies, places: Integers) -> NDArray[np.float32]:
        """`[place, action]`: the cumulative chances, padded with ones."""
        game = self._game
        seen = {name: getattr(state, name).take(places) for name in ("urgency", "karma", "types")}
        if game.sees("rival_balance"):
            seen["rival_balance"] = state.rival_balance.take(places)
        if game.sees("balances"):
            seen["balances"] = _ranked_others(state.karma, places, np.arange(state.num_agents - 1))
        sums = asked_chances(game, self._chances, self._layout.assemble(**seen)).cumsum(axis=1)
        cumulative = np.ones((len(places), self._cumulative.shape[1]), dtype=np.float32)
        cumulative[:, : game.num_actions] = sums / sums[:, -1:]
        return cumulative


def _hashed(numbers: Integers) -> NDArray[np.uint64]:
    """The mixing step of SplitMix64."""
    bits = numbers.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits ^= bits >> np.uint64(30)
    bits *= np.uint64(0xBF58476D1CE4E5B9)
    bits ^= bits >> np.uint64(27)
    bits *= np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def _inverse(cumulative: NDArray[np.float32], rows: Integers, draws: NDArray[np.float32]) -> Integers:
    """The first column of each row that passes its draw, by bisection. The width is a power of two."""
    width = cumulative.shape[1]
    cells = rows * width
    step = width // 2
    while step:
        cells += step * (cumulative.take(cells + (step - 1)) <= draws)
        step //= 2
    return cells - rows * width


class Signals:
    """Numbers what a deviator sees: its rival's balance, and bins of the highest and the median of all the others'.

    Args:
        karma: `[economy, agent]`, a sample whose quantiles bound the bins.
        balances: How many of the rival's balances to tell apart.
        most: About the most signals.
    """

    def __init__(self, profile: Profile, karma: Integers, balances: int, most: int) -> None:
        self._sees_rival = profile.game.sees("rival_balance")
        self._ranks = np.unique([0, (profile.num_agents - 1) // 2]) if profile.game.sees("balances") else None
        self._edges: list[Integers] = []
        if self._ranks is not None:
            bins = _BINS_AMONG_FEW if profile.num_agents <= _FEW_AGENTS else _BINS_AMONG_MANY
            bins = _BINS_BESIDE_RIVAL if self._sees_rival else min(bins, int(most**0.5))
            features = _ranked_others(karma, np.arange(karma.size), self._ranks)
            self._edges = [_quantile_edges(feature, bins) for feature in features.T]
        if self._sees_rival:
            bins = max(most // self.count, 2)
            # The first edge sets apart an agent who sits out.
            self._edges.append(np.arange(balances) if balances < bins else np.union1d(0, _quantile_edges(karma, bins)))

    @property
    def count(self) -> int:
        return int(np.prod([len(edges) + 1 for edges in self._edges]))

    def of(self, karma: Integers, rival_balance: Integers | None, places: Integers) -> Integers:
        """The signals of the agents at `places`, from arrays `[economy, agent]`."""
        features = [] if self._ranks is None else list(_ranked_others(karma, places, self._ranks).T)
        if rival_balance is not None:
            features.append(rival_balance.take(places))
        signals = np.zeros(len(places), dtype=np.int64)
        for edges, feature in zip(self._edges, features, strict=True):
            signals = signals * (len(edges) + 1) + edges.searchsorted(feature, side="right")
        return signals


def _quantile_edges(sample: Integers, bins: int) -> Integers:
    """The least value of each bin but the first."""
    return np.unique(np.quantile(sample, np.arange(1, bins) / bins, method="lower")).astype(np.int64) + 1


def rival_balances(state: IndependentEconomies) -> Integers | None:
    """`[economy, agent]`, if the game shows them."""
    return state.rival_balance if state.game.sees("rival_balance") else None


class SignalSampler(InformedSampler):
    """Draws from `table[urgency, karma, signal, action]`, which holds only affordable actions."""

    def __init__(self, signals: Signals, table: Policy) -> None:
        self._signals = signals
        self._sampler = TableSampler(np.moveaxis(table, 2, 0))

    def actions(self, state: IndependentEconomies, places: Integers, rng: Generator) -> Integers:
        signals = self._signals.of(state.karma, rival_balances(state), places)
        return self._sampler.bids(signals, state.urgency.take(places), state.karma.take(places), rng)
