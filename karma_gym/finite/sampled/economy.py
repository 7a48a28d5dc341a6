"""Sampled values and gains in an economy of any size.

First a table is fitted for each *team* of agents who are alike. Then its gain is measured on fresh draws, so that the
estimate is unbiased for that table, and a lower bound on what the best one gains. Where the game shows the others'
balances, a second table is fitted that looks at them, and a trial on draws of its own chooses between the two.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from karma_gym.arrays import Floats, Integers, padded_sum
from karma_gym.economy.endowment import Start
from karma_gym.economy.play import WithMemory, sampler_of
from karma_gym.economy.sampling import generator
from karma_gym.finite.profile import AnyStrategy, Informed, Profile, numbered
from karma_gym.finite.results import FiniteEvaluation, FiniteRegret
from karma_gym.finite.sampled.episodes import Deviator, Starts, horizon, mean_epochs
from karma_gym.finite.sampled.fitting import Deviation, fit_deviation, fit_informed_deviation, sample_transitions
from karma_gym.finite.sampled.informed_play import CachedChances
from karma_gym.finite.sampled.measuring import DeviationReturns, OwnReturns, margin
from karma_gym.nash.budget import Budget

TARGET_MARGIN = 0.0016
"""Measuring stops once the margin is this share of the mean value, or else after the most batches."""
_STEPS_WITH_MEMORY = 400_000
_BATCHES_WITH_MEMORY = 3
_MOST_AGENTS_CACHED = 6
"""Among more, the list of all balances seldom recurs, and an `Informed` strategy is asked anew at most steps."""
_EFFORT_IF_UNCACHED = 1 / 16
_TRIAL = 0.25
"""The share of the most batches that a trial between two deviations may take."""
_CLEAR_LEAD = 1.5
"""In margins."""
_MOST_TEAMS = 8
"""With more distinct strategies than this, all agents of a type share one deviation."""


@dataclass(frozen=True)
class SampleSizes:
    """How much is simulated. Work is counted in epochs of single agents, so that a seed decides the result."""

    lineages: int
    burn_in_epochs: int
    observing: float
    fitting: float
    batch: float
    """Between two looks at the margin."""
    most_batches: int

    @classmethod
    def of(cls, profile: Profile, effort: float) -> "SampleSizes":
        agents = profile.num_agents
        # The deviator is one agent in n, so past some size its samples can only be kept up by more work.
        size = max(agents / 200, 1)
        work = effort * size
        if profile.is_slow:
            return cls(max(round(100 / agents), 8), 128, 5e3 * work, 1.2e5 * work, 2e4 * work, 3)
        if profile.has_memory:
            # Such agents are slow to play, and each of their episodes needs a burn-in of its own.
            return cls(max(round(1000 / agents), 40), 256, 1e5 * work, 3e5 * work, 1e5 * work, 4)
        if profile.has_informed and profile.game.sees("balances") and agents > _MOST_AGENTS_CACHED:
            effort *= _EFFORT_IF_UNCACHED
        lineages = max(round(min(effort, 1) * 12_000 / agents), 40)
        # Among few agents each balance needs samples of its own.
        fitting = 2e7 * (1 + 10 / agents) * effort * math.sqrt(size)
        return cls(lineages, 4096, 1.5e6 * effort, fitting, 4e6 * effort, math.ceil(20 * size))


def _teams(profile: Profile) -> list[Integers]:
    """The agents who share a deviation. In a graph they also have as many neighbours, if that leaves few teams."""
    matching = profile.game.auction.matching
    degrees = np.zeros(profile.num_agents, dtype=np.int64)
    if isinstance(matching, tuple):
        degrees = np.bincount(np.ravel(matching), minlength=profile.num_agents)
    labels = [profile.types, profile.strategy_of, degrees]
    while len(labels) > 1 and numbered(*labels).max() >= _MOST_TEAMS:
        labels.pop()
    numbers = numbered(*labels)
    return [np.flatnonzero(numbers == number) for number in range(numbers.max() + 1)]


def _parts_of_work(profile: Profile) -> Floats:
    """`[agent]`. Most work follows the size of an agent's returns, since their noise does (Neyman allocation)."""
    game = profile.game
    sizes = (game.costs.max(axis=(1, 2)) / (1 - game.discounts))[profile.types]
    evenly = np.full(profile.num_agents, 1 / profile.num_agents)
    return 0.2 * evenly + 0.8 * sizes / sizes.sum() if sizes.any() else evenly


class SampledEconomy:
    """A profile's economies at their start, with a deviation fitted for each team.

    Args:
        effort: Scales the work. Margins shrink with its square root.
    """

    def __init__(
        self, profile: Profile, start: Start, seed: int, effort: float = 1.0, budget: Budget | None = None
    ) -> None:
        self._profile = profile
        self._start: Start = start
        self._sizes = SampleSizes.of(profile, effort)
        self._effort = effort
        self._target = TARGET_MARGIN / math.sqrt(effort)
        budget = budget or Budget()
        self._starts = Starts(profile, start, self._sizes.lineages, self._sizes.burn_in_epochs, budget, generator(seed))
        self._teams = _teams(profile)
        self._parts = _parts_of_work(profile)
        self._deviations = [self._fitted(team) for team in self._teams]
        self._own = [
            OwnReturns(self._starts, team, deviation.critic)
            for team, deviation in zip(self._teams, self._deviations, strict=True)
        ]

    def _copies(self, team: Integers, work: float, *, thinned: bool = True) -> int:
        """How many episodes of each lineage the team's part of `work` pays for."""
        discount = self._profile.discount_of(team[0])
        epochs = mean_epochs(discount) if thinned and not self._profile.has_memory else horizon(discount)
        # The deviator's own bookkeeping costs as much as several more agents.
        cost = epochs * (self._profile.num_agents + 4) * self._sizes.lineages
        return max(round(work * self._parts[team].sum() / cost), 1)

    def _fitted(self, team: Integers) -> Deviation:
        profile = self._profile
        tables = [each for each in profile.strategies if isinstance(each, np.ndarray)]
        actions = max([profile.game.num_actions, *(table.shape[3] for table in tables)])
        play = self._starts.running or self._starts.fresh(1)
        epochs = math.ceil(self._sizes.observing / len(self._teams) / (len(play) * profile.num_agents))
        if self._start == "endowment":
            epochs = min(epochs, horizon(self._profile.discount_of(team[0]), 0.1))
        seen = sample_transitions(play, team, epochs)
        copies = self._copies(team, self._sizes.fitting)
        blind = fit_deviation(self._starts, team, actions, seen, copies)
        if not profile.game.is_informed:
            return blind
        return self._better(team, fit_informed_deviation(self._starts, team, blind, copies), blind)

    def _better(self, team: Integers, informed: Deviation, blind: Deviation) -> Deviation:
        """The winner of a trial. Seeing little of use, the informed table may lose by the noise of its many states."""
        game = self._profile.game
        trials = [DeviationReturns(self._starts, team, blind.critic, each.sampler(game)) for each in (informed, blind)]
        for _ in range(math.ceil(_TRIAL * self._sizes.most_batches)):
            for trial in trials:
                trial.add_episodes(self._copies(team, self._sizes.batch))
            lead = (trials[0].errors - trials[1].errors).mean(axis=1)
            if abs(lead.mean()) > _CLEAR_LEAD * margin(lead):
                break
        return informed if lead.mean() > 0 else blind

    def _returns_of(self, strategies: Sequence[Deviator]) -> list[DeviationReturns]:
        """For each team, when one of its agents follows the team's entry of `strategies`."""
        return [
            DeviationReturns(self._starts, team, deviation.critic, strategy)
            for team, deviation, strategy in zip(self._teams, self._deviations, strategies, strict=True)
        ]

    def _best_returns(self) -> list[DeviationReturns]:
        return self._returns_of([each.sampler(self._profile.game) for each in self._deviations])

    def _measure_own(self, work: float) -> None:
        running = self._starts.running
        if running is None:
            for team, own in zip(self._teams, self._own, strict=True):
                own.add_episodes(self._copies(team, work))
            return
        for _ in range(math.ceil(work / (len(running) * self._profile.num_agents))):
            everyone = running.step()
            for own in self._own:
                own.add_steady_epoch(everyone)

    def _by_agent(self, by_team: Sequence[Floats]) -> Floats:
        """`[lineage, agent]`, from each team's `[lineage, member]`."""
        return np.hstack(by_team)[:, np.concatenate(self._teams).argsort()]

    def evaluate(self) -> FiniteEvaluation:
        best = self._best_returns()
        # All agents give samples of their own returns, so those need the smaller part of the work.
        own_part = max(1 / math.sqrt(self._profile.num_agents), 0.3)
        for _ in range(self._sizes.most_batches):
            self._measure_own(own_part * self._sizes.batch)
            for team, returns in zip(self._teams, best, strict=True):
                returns.add_episodes(self._copies(team, self._sizes.batch))
            values = self._by_agent([own.values for own in self._own])
            gains = self._by_agent([each.errors - own.errors for each, own in zip(best, self._own, strict=True)])
            if margin(gains.mean(axis=1)) <= self._target * abs(values.mean()) or self._starts.budget.is_up():
                break
        return self._evaluation(values, gains)

    def _evaluation(self, values: Floats, gains: Floats) -> FiniteEvaluation:
        profile = self._profile
        game = profile.game
        agent_values, _ = self._pooled(values)
        agent_gains, gain_margins = self._pooled(gains)
        deviations: dict[int, Floats] = {}
        for team, deviation in zip(self._teams, self._deviations, strict=True):
            agent_gains[team] = _at_least_zero(agent_gains[team])
            deviations |= dict.fromkeys(team.tolist(), deviation.table)
        shares = [np.bincount(profile.types[team], minlength=game.num_types) / len(agent_gains) for team in self._teams]
        pairs = list(zip(shares, self._own, strict=True))
        return FiniteEvaluation(
            game=game,
            start=self._start,
            exact=False,
            values=agent_values,
            gains=agent_gains,
            gain_margins=gain_margins,
            upper_bounds=np.full(profile.num_agents, math.nan),
            deviations=[deviations[agent] for agent in range(profile.num_agents)],
            distribution=padded_sum([np.multiply.outer(share, own.distribution) for share, own in pairs]),
            encounters=np.sum([np.outer(share, own.encounters) for share, own in pairs], axis=0),
            value_margin=float(margin(values.mean(axis=1))),
            exploitability_margin=float(margin(gains.mean(axis=1))),
            stationary=self._starts.stationary,
            mean_cost=float(-np.mean(agent_values * (1 - game.discounts[profile.types]))),
        )

    def _pooled(self, samples: Floats) -> tuple[Floats, Floats]:
        """Each agent's mean and margin, from `[lineage, agent]`. Agents who are interchangeable share theirs."""
        roles = self._profile.roles
        by_role = np.column_stack([samples[:, roles == role].mean(axis=1) for role in range(roles.max() + 1)])
        return by_role.mean(axis=0)[roles], margin(by_role)[roles]

    def _deviators(self, strategy: AnyStrategy) -> list[Deviator]:
        """For each team, how one of its agents plays `strategy`."""
        profile = self._profile
        if isinstance(strategy, np.ndarray):
            return [sampler_of(profile.game, [strategy[profile.types[team[0]]]]) for team in self._teams]
        return [CachedChances(profile, strategy) if isinstance(strategy, Informed) else strategy] * len(self._teams)

    def regret(self, strategy: AnyStrategy) -> FiniteRegret:
        """How `strategy` fares in each agent's seat in turn, from where the profile itself starts."""
        profile = self._profile
        best = self._best_returns()
        has_memory = isinstance(strategy, WithMemory)
        given = self._returns_of(self._deviators(strategy))
        # An agent with memory is slow to play, so it takes fewer steps.
        batches = _BATCHES_WITH_MEMORY if has_memory else self._sizes.most_batches
        given_work = self._sizes.batch / 2
        if has_memory:
            given_work = _STEPS_WITH_MEMORY * self._effort * (profile.num_agents + 4) / batches
        for _ in range(batches):
            self._measure_own(0.1 * self._sizes.batch)
            for team, of_best, of_given in zip(self._teams, best, given, strict=True):
                of_best.add_episodes(self._copies(team, self._sizes.batch / 2))
                of_given.add_episodes(self._copies(team, given_work, thinned=not has_memory))
            first_value = self._by_agent([own.values - own.errors for own in self._own]).mean()
            best_errors = self._by_agent([each.errors for each in best]).mean(axis=1)
            given_errors = self._by_agent([each.errors for each in given]).mean(axis=1)
            regrets = best_errors - given_errors
            if margin(regrets) <= self._target * abs(first_value + best_errors.mean()):
                break
        # A strategy without memory is itself a candidate for the best one.
        regret = regrets.mean() if has_memory else max(regrets.mean(), 0.0)
        value = first_value + given_errors.mean()
        return FiniteRegret(float(value), float(regret), float(margin(regrets)), False, self._starts.stationary)


def _at_least_zero(gains: Floats) -> Floats:
    """Keeping one's policy gains 0. Raising each noisy gain to that would bias their mean, so the mean is kept."""
    positive = np.maximum(gains, 0)
    return positive * max(gains.mean(), 0) / positive.mean() if positive.any() else positive
