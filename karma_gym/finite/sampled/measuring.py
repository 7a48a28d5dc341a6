"""Unbiased estimates from fresh episodes. Returns are kept by lineage, to give their margin of error."""

import math

import numpy as np
from scipy.special import stdtrit

from karma_gym.arrays import Floats, Integers, padded_sum
from karma_gym.economy.endowment import Start
from karma_gym.economy.metrics import fairness as fairness_of
from karma_gym.economy.sampling import generator
from karma_gym.finite.profile import Profile
from karma_gym.finite.sampled.critic import Critic, LuckOfTheRival
from karma_gym.finite.sampled.episodes import Deviator, Starts, episodes
from karma_gym.finite.sampled.play import Play, Transitions
from karma_gym.game.agent_type import IDLE, WON

_OWN_TAIL = 1e-5
"""The critic is the deviator's, so it is a poor stand-in for the rest of the profile's own episodes."""
_FEWER_IF_SLOW = 32
_TALLY_EVERY = 8
"""The steady state's distribution is tallied in one epoch of this many."""


def margin(samples: Floats) -> Floats:
    """Half the width of Student's 95 % interval for the mean over the first axis."""
    count = len(samples)
    return stdtrit(count - 1, 0.975) * samples.std(axis=0, ddof=1) / np.sqrt(count)


class OwnReturns:
    """The returns of the agents in `team` under the profile itself, as `[lineage, member]`."""

    def __init__(self, starts: Starts, team: Integers, critic: Critic) -> None:
        self._starts = starts
        self._team = team
        self._critic = critic
        game = starts.profile.game
        self.discount = starts.profile.discount_of(team[0])
        self._first_values = np.zeros((starts.lineages, len(team)))
        self._errors = np.zeros(self._first_values.shape)
        self._weight = 0.0
        self._visits = np.zeros((game.num_urgencies, 1))
        self._encounters = np.zeros(game.num_urgencies)

    @property
    def errors(self) -> Floats:
        """The discounted sum of the critic's errors."""
        return self._errors / self._weight

    @property
    def values(self) -> Floats:
        return (self._first_values + self._errors) / self._weight

    @property
    def distribution(self) -> Floats:
        """`[urgency, karma]`"""
        return self._visits / self._visits.sum()

    @property
    def encounters(self) -> Floats:
        """`[urgency]`: the share of the team that takes part in an epoch."""
        return self._encounters / self._visits.sum()

    def add_steady_epoch(self, everyone: Transitions) -> None:
        """In the steady state each epoch is like the first, so it stands for a whole episode."""
        own = self._members(everyone)
        values = self._critic.values(own.urgency, own.karma)
        self._first_values += values
        self._errors += (self._critic.targets(own) - values) / (1 - self.discount)
        if self._weight % _TALLY_EVERY == 0:
            self._tally(own, 1.0)
        self._weight += 1

    def add_episodes(self, copies: int) -> None:
        play = self._starts.fresh(copies)
        state = play.economies
        first_values = self._critic.values(state.urgency[:, self._team], state.karma[:, self._team])
        errors = np.zeros(first_values.shape)
        for step in episodes(play, self.discount, self._starts.rng, self._starts.budget, tail=_OWN_TAIL):
            own = self._members(step.everyone)
            _add_centred(errors, step.episodes, step.weight * self._critic.errors(own))
            self._tally(own, step.weight)
        self._first_values += first_values.reshape(copies, *self._errors.shape).sum(axis=0)
        self._errors += errors.reshape(copies, *self._errors.shape).sum(axis=0)
        self._weight += copies

    def _members(self, everyone: Transitions) -> Transitions:
        if len(self._team) == everyone.karma.shape[1]:
            return everyone
        return Transitions._make(array[:, self._team] for array in everyone)

    def _tally(self, own: Transitions, weight: float) -> None:
        levels = len(self._visits)
        cells = (own.karma * levels + own.urgency).ravel()
        visits = np.bincount(cells, minlength=(cells.max() // levels + 1) * levels).reshape(-1, levels).T
        self._visits = padded_sum([self._visits, weight * visits.astype(float)])
        self._encounters += weight * np.bincount(own.urgency[own.outcomes != IDLE], minlength=levels)


def _add_centred(totals: Floats, running: Integers, errors: Floats) -> None:
    """Add an epoch's errors to their episodes. Their mean goes to all alike, since being dropped is not luck."""
    mean = errors.mean(axis=0)
    totals[running] += errors - mean
    totals += mean * len(running) / len(totals)


class DeviationReturns:
    """The discounted sum of the critic's errors, when one agent of `team` follows `strategy` and no other does."""

    def __init__(self, starts: Starts, team: Integers, critic: Critic, strategy: Deviator) -> None:
        self._starts = starts
        self._team = team
        self._critic = critic
        self._strategy = strategy
        self._errors = np.zeros((starts.lineages, len(team)))
        self._copies = 0
        game = starts.profile.game
        sees_random_rival = game.sees("rival_balance") and game.auction.matching == "random"
        self._rivals_luck = LuckOfTheRival(game) if sees_random_rival else None

    @property
    def errors(self) -> Floats:
        """`[lineage, member]`. A member's entry is unbiased, and noisy where it seldom had a turn."""
        return self._errors * len(self._team) / self._copies

    def add_episodes(self, copies: int) -> None:
        rng = self._starts.rng
        play = self._starts.fresh(copies)
        lineages = np.tile(np.arange(self._starts.lineages), copies)
        # Members take turns, so that each lineage's mean weighs them alike.
        turns = np.repeat(np.arange(copies), self._starts.lineages)
        members = (turns + rng.integers(len(self._team), size=self._starts.lineages)[lineages]) % len(self._team)
        discount = self._starts.profile.discount_of(self._team[0])
        totals = np.zeros(len(play))
        for step in episodes(
            play, discount, rng, self._starts.budget, seats=self._team[members], strategy=self._strategy
        ):
            errors = self._critic.errors(step.everyone.of(step.focal))
            errors -= self._critic.luck_of_the_draw(step.everyone, step.focal, rng)
            if self._rivals_luck is not None:
                errors = self._rivals_luck.taken_from(errors, step.everyone, step.focal, step.auctions[0])
            _add_centred(totals, step.episodes, step.weight * errors)
        np.add.at(self._errors, (lineages, members), totals)
        self._copies += copies


def fairness(profile: Profile, start: Start, economies: int, epochs: int) -> tuple[float, float]:
    """The access fairness and the cost fairness of `Metrics`, as means over some economies with seed 0."""
    economies = math.ceil(economies / _FEWER_IF_SLOW) if profile.is_slow else economies
    play = Play(profile, economies, generator(0))
    for _ in range(epochs if start == "steady_state" else 0):
        play.step()
    wins, costs, encounters = np.zeros((3, economies, profile.num_agents))
    for _ in range(epochs):
        step = play.step()
        wins += step.outcomes == WON
        costs -= step.rewards
        encounters += step.outcomes != IDLE
    access = np.mean(list(map(fairness_of, wins, encounters))) if profile.game.auctioned.any() else math.nan
    return float(access), float(np.mean(list(map(fairness_of, costs, encounters))))
