"""The four checks that make a social state an equilibrium."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from karma_gym.game.game import Game
from karma_gym.game.loading import GameLike, load_game
from karma_gym.game.policy import checked_policy
from karma_gym.meanfield.field import checked_distribution
from karma_gym.meanfield.kinds import stakes
from karma_gym.meanfield.linear import single_threaded
from karma_gym.meanfield.population import Population
from karma_gym.meanfield.values import Values, settled_values

EXPLOITABILITY_TOLERANCE = 1e-6
"""Relative to the game's largest cost."""
STAKE_TOLERANCE = 1e-5
"""For each type, relative to its mean stake."""
DRIFT_TOLERANCE = 1e-6
MEAN_KARMA_TOLERANCE = 1e-4
IN_USE = 1e-4
"""An option's delay counts towards the stake if at least this share of the population meets it."""
EQUAL_DELAYS = 1e-6
"""Delays within this part of the longest are equal, as on unpriced roads, and then nothing is at stake."""


@dataclass(frozen=True)
class Certificate:
    """How far a social state is from an equilibrium, as recomputed from its arrays."""

    exploitability: float
    """Σ d (V_best - V_policy)"""
    drift: float
    """|dP - d|₁"""
    mean_karma: float
    by_type: tuple[float, ...] = ()
    """The exploitability of one agent of each type."""
    stakes: tuple[float, ...] = ()
    """Each type's mean of |cost if lost - cost if won|; with options, between the best and the worst in use."""
    settled: bool = True
    """False if the values had not settled on the longest grid that the limits or the time allowed."""
    arrived: bool = True
    """False if `steady_state` saw the population cycle or spread without end, however small its drift."""
    longest_delay: float = 1.0
    """With options, the longest delay in use, which multiplies the largest cost."""
    game: Game | None = field(default=None, compare=False, repr=False)

    @property
    def holds(self) -> bool:
        return not self.failures()

    def failures(self, game: Game | None = None) -> list[str]:
        """The checks that fail, in words."""
        game = self._for(game)
        largest = game.costs.max() * self.longest_delay
        checks = [("exploitability", self.exploitability, EXPLOITABILITY_TOLERANCE * largest)]
        checks += [
            (f"the exploitability of {name}", own, STAKE_TOLERANCE * stake)
            for name, own, stake in zip(game.type_names, self.by_type, self.stakes, strict=False)
            if stake and (game.num_types > 1 or self.exploitability <= checks[0][2])
        ]
        unsettled = [] if self.settled else ["the values have not settled on the longest grid that was tried"]
        return _above(checks) + self.unrest(game) + unsettled

    def unrest(self, game: Game | None = None) -> list[str]:
        """The checks of a stationary distribution that fail. An open economy's mean Karma is a result."""
        game, checks = self._for(game), [("the distribution's drift", self.drift, DRIFT_TOLERANCE)]
        if not game.is_open:
            checks.append(("the error in mean Karma", abs(self.mean_karma - game.mean_karma), MEAN_KARMA_TOLERANCE))
        return _above(checks) or ([] if self.arrived else ["the population does not come to rest"])

    def _for(self, game: Game | None) -> Game:
        if (game := game or self.game) is None:
            raise ValueError("this certificate does not know its game; pass it")
        return game


def _above(checks: list[tuple[str, float, float]]) -> list[str]:
    return [f"{name} is {value:.2g}, above {limit:.2g}" for name, value, limit in checks if not value <= limit]


def certificate_of(population: Population, values: Values) -> Certificate:
    game, distribution = population.game, population.distribution
    mix, shares = distribution.sum(axis=2), np.maximum(distribution.sum(axis=(1, 2)), 1e-300)
    at_stake, longest = (mix * abs(stakes(game))).sum(axis=1) / shares, 1.0
    if game.options:
        usage = population.usage().sum(axis=(0, 1))
        met = population.delays()[usage >= min(IN_USE, usage.max())]
        longest = float(met.max())
        at_stake = at_stake * np.ptp(met) * (np.ptp(met) > EQUAL_DELAYS * longest)
    regrets = (distribution * values.regret).sum(axis=(1, 2))
    return Certificate(
        exploitability=float(regrets.sum()),
        drift=population.drift(),
        mean_karma=population.mean_karma,
        by_type=tuple((regrets / shares).tolist()),
        stakes=tuple(at_stake.tolist()),
        settled=values.settled,
        longest_delay=longest,
        game=game,
    )


def certify(game: GameLike, policy: ArrayLike, distribution: ArrayLike) -> Certificate:
    """Check whether `policy[type, urgency, karma, action]` and `distribution[type, urgency, karma]` are an equilibrium.

    The certificate `holds` if all of these do, and `failures()` lists those that do not:

    1. Exploitability is at most 1e-6 × the largest cost.
    2. Each type's exploitability is at most 1e-5 × its mean stake, if it has one.
    3. |dP - d|₁ is at most 1e-6.
    4. Mean Karma is within 1e-4 of the game's, unless the economy is open.
    """
    game = load_game(game)
    table = checked_policy(game, policy)
    population = Population.playing(game, table, checked_distribution(game, distribution))
    with single_threaded():
        return certificate_of(population, settled_values(population, table))
