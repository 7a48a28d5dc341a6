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

    def failures(self, game: GameLike | None = None) -> list[str]:
        """The checks that fail, in words."""
        game = self._for(game)
        limit = EXPLOITABILITY_TOLERANCE * (game.costs.max() * self.longest_delay)
        failures = _exceeds("exploitability", self.exploitability, limit)
        if game.num_types > 1 or not failures:  # With one type, the second check would repeat the first's failure.
            for name, exploitability, stake in zip(game.type_names, self.by_type, self.stakes, strict=False):
                if stake:
                    failures += _exceeds(f"the exploitability of {name}", exploitability, STAKE_TOLERANCE * stake)
        failures += self.unrest(game)
        if not self.settled:
            failures.append("the values have not settled on the longest grid that was tried")
        return failures

    def unrest(self, game: GameLike | None = None) -> list[str]:
        """The checks of a stationary distribution that fail. An open economy's mean Karma is a result."""
        game = self._for(game)
        failures = _exceeds("the distribution's drift", self.drift, DRIFT_TOLERANCE)
        if not game.is_open:
            error = abs(self.mean_karma - game.mean_karma)
            failures += _exceeds("the error in mean Karma", error, MEAN_KARMA_TOLERANCE)
        if not failures and not self.arrived:
            failures.append("the population does not come to rest")
        return failures

    def _for(self, game: GameLike | None) -> Game:
        game = self.game if game is None else game
        if game is None:
            raise ValueError("this certificate does not know its game; pass it")
        return load_game(game)


def _exceeds(name: str, value: float, limit: float) -> list[str]:
    """The failure of one check in words, or nothing if it passes. NaN fails."""
    return [] if value <= limit else [f"{name} is {value:.2g}, above {limit:.2g}"]


def _delays_in_use(population: Population) -> tuple[float, float]:
    """With options: the longest delay in use, and its gap to the shortest."""
    usage = population.usage().sum(axis=(0, 1))
    delays = population.delays()[usage >= min(IN_USE, usage.max())]
    longest = float(delays.max())
    gap = float(np.ptp(delays))
    return longest, gap if gap > EQUAL_DELAYS * longest else 0.0


def certificate_of(population: Population, values: Values) -> Certificate:
    """The certificate of a population, from the values of its policy and of a best response."""
    game = population.game
    distribution = population.distribution
    shares = np.maximum(distribution.sum(axis=(1, 2)), 1e-300)
    at_stake = (distribution.sum(axis=2) * abs(stakes(game))).sum(axis=1) / shares
    longest = 1.0
    if game.options:
        longest, gap = _delays_in_use(population)
        at_stake = at_stake * gap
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
