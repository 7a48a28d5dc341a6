"""A rough value function, used only to take the noise out of an estimate.

For any function V, the return from a state is V there plus the discounted sum of all later temporal-difference
errors, r + γ V′ − V. So an estimate made from these errors is unbiased however rough V is, and the better V is, the
less they vary. The next urgency is averaged out of V′, since its chances are known.
"""

import numpy as np
from numpy.random import Generator

from karma_gym.arrays import Floats, Integers
from karma_gym.economy.auctions import AuctionResults, run_auctions
from karma_gym.finite.sampled.play import Transitions
from karma_gym.game.agent_type import IDLE
from karma_gym.game.game import Game
from karma_gym.meanfield.linear import summed

_MOST_REDRAWS = 24
_FEWEST_REDRAWS = 4
_BINS = 12
_BIN_OF_THE_MEAN = 5
_PRIOR_SAMPLES = 5


class Critic:
    """`values[urgency, karma]` of one type. A balance past the last uses the last."""

    def __init__(self, game: Game, kind: int, values: Floats) -> None:
        self._game = game
        self._costs = game.costs[kind]
        self._values = values
        self._later = game.discounts[kind] * game.urgency_transitions[kind] @ values
        """`[outcome, urgency, next karma]`"""

    def values(self, urgency: Integers, karma: Integers) -> Floats:
        balances = self._values.shape[1]
        return self._values.take(urgency * balances + np.minimum(karma, balances - 1))

    def _discounted_next(self, outcomes: Integers, urgency: Integers, karma: Integers) -> Floats:
        _, levels, balances = self._later.shape
        return self._later.take((outcomes * np.int64(levels) + urgency) * balances + np.minimum(karma, balances - 1))

    def targets(self, step: Transitions) -> Floats:
        return step.rewards + self._discounted_next(step.outcomes, step.urgency, step.next_karma)

    def errors(self, step: Transitions) -> Floats:
        return self.targets(step) - self.values(step.urgency, step.karma)

    def luck_of_the_draw(self, everyone: Transitions, focal: Integers, rng: Generator) -> Floats | float:
        """How much better the `focal` agents did against the rivals that they met than against others.

        Under random matching in groups, each rival is as likely as any other. So this has mean 0, and serves as a
        control variate: it is most of the noise in a large economy. It is 0 for other kinds of game, and where a bid
        may depend on who the rival is.
        """
        if self._game.sees("rival_balance"):
            return 0.0
        members = self._other_groups(focal, everyone.karma.shape[1], rng)
        if members is None:
            return 0.0
        size, redraws, _ = members.shape
        seats = run_auctions(self._game, members.reshape(size, -1), everyone.actions, everyone.karma, rng)
        is_focal = seats.members.reshape(members.shape) == focal
        won = (seats.won.reshape(members.shape) & is_focal).any(axis=0)
        change = (seats.change.reshape(members.shape) * is_focal).sum(axis=0)
        own = everyone.of(focal)
        usual = self._worth(won, own.urgency, own.karma + change).sum(axis=0) / redraws
        return (own.outcomes != IDLE) * (self._worth(own.outcomes, own.urgency, own.karma + own.transfers) - usual)

    def _worth(self, outcomes: Integers, urgency: Integers, karma: Integers) -> Floats:
        costs = self._costs.take(outcomes * np.int64(self._costs.shape[1]) + urgency)
        return self._discounted_next(outcomes, urgency, karma) - costs

    def _other_groups(self, focal: Integers, agents: int, rng: Generator) -> Integers | None:
        """`[seat, redraw, focal agent]`: groups of random rivals, in which the focal agent takes each seat in turn."""
        size = self._game.auction.participants
        if self._game.options is not None or self._game.auction.matching != "random" or size == "all":
            return None
        per_seat = min(_MOST_REDRAWS, (agents - 1) // (size - 1)) // size
        if per_seat * size < _FEWEST_REDRAWS:
            return None
        distances = 1 + rng.permutation(agents - 1)
        places = np.arange(size * per_seat * (size - 1))[:, None] + rng.integers(agents - 1, size=len(focal))
        seat = focal % agents
        rivals = np.tile(np.arange(agents), 2).take(seat + np.tile(distances, 2).take(places)) + (focal - seat)
        rivals = rivals.reshape(size, size - 1, per_seat, len(focal))
        return np.concatenate([np.insert(rivals[place], place, focal, axis=0) for place in range(size)], axis=1)


class LuckOfTheRival:
    """The control variate for random pairs who see each other's balance, whose bids would not stand in a redraw.

    It is the mean error against a rival in the state of the one that was met, less that against any other agent. The
    means come from earlier epochs only, so it has mean 0.
    """

    def __init__(self, game: Game) -> None:
        self._mean_karma = game.mean_karma or 1
        self._states = game.num_urgencies * _BINS
        self._sums = np.zeros((self._states, self._states))
        """`[own state, rival's state]`"""
        self._counts = np.zeros(self._sums.shape)

    def taken_from(self, errors: Floats, everyone: Transitions, focal: Integers, pairs: AuctionResults) -> Floats:
        """The `errors` of one `focal` agent in each economy, less their luck."""
        agents = everyone.karma.shape[1]
        bins = (_BIN_OF_THE_MEAN * np.sqrt(everyone.karma / self._mean_karma)).astype(np.int64)
        states = everyone.urgency * _BINS + np.minimum(bins, _BINS - 1)
        rivals = np.zeros(states.size, dtype=np.int64)
        rivals[pairs.members] = pairs.members[::-1]
        own = states.take(focal)
        met = own * self._states + states.take(rivals[focal])
        means = self._sums / (self._counts + _PRIOR_SAMPLES)
        usual = (means[own[:, None], states].sum(axis=1) - means[own, own]) / (agents - 1)
        played = everyone.outcomes.take(focal) != IDLE
        self._sums += summed(errors * played, met, means.size).reshape(means.shape)
        self._counts += summed(played.astype(float), met, means.size).reshape(means.shape)
        return errors - played * (means.take(met) - usual)
