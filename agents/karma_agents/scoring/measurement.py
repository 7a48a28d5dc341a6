"""What `measure` finds. `Score` and `PopulationScore` are flat views of it."""

import enum
import math
from dataclasses import dataclass

from karma_agents.bidders.doubts import Doubt, Doubts, unless
from karma_agents.bidders.tables import NotATableError, UnsteadyError
from karma_gym import Equilibrium
from karma_gym.arrays import Floats, padded_sum, relative
from karma_gym.game.policy import Policy
from karma_gym.nash.base_equilibrium import ScoredPopulation
from karma_gym.nash.rival.scoring import RivalState
from karma_gym.nash.scoring.from_endowment import EndowmentEvaluation

FAIRNESS_AGENTS = 1000
FAIRNESS_EPOCHS = 200
"""Fairness compares agents' luck over a finite time, so it is simulated, with this size and seed 0."""

NOT_SETTLED = Doubt("settled", "The score is not settled: balances grow past those that could be computed.")
NEVER_AT_REST = Doubt("stationary")
"""In the infinite game this is common among simple rules, and leaves their regret exact."""
STILL_DRIFTING = Doubt("stationary", "The score is approximate: the economy was still drifting when it was sampled.")
_UNSTEADY = Doubt(
    None,
    "The agent bids differently when it is asked again, so its regret is estimated. If it draws its bids, return "
    "their probabilities for an exact score. If it remembers, use Agent(..., memory=True).",
)


class Wanted(enum.Flag):
    """The figures to pay for. The others may be NaN."""

    REGRET = enum.auto()
    POPULATION = enum.auto()
    """Its exploitability, cost and efficiency. Among n agents these need no equilibrium."""
    SPREAD = enum.auto()
    """The population's fairness, and the distance of its balances from those at the equilibrium."""
    ALL = REGRET | POPULATION | SPREAD


@dataclass(frozen=True)
class Gain:
    """What one agent would gain by a best response: a regret, or an exploitability."""

    amount: float = math.nan
    value: float = math.nan
    """The expected discounted reward of the agent who does not deviate."""
    scale: float = math.nan
    """The value that `relative` is a share of."""
    margin: float = 0.0
    """Half the width of the 95 % interval around a sampled `amount`."""
    upper_bound: float = math.nan
    """No deviation gains more, with memory or without."""
    doubts: Doubts = ()
    margin_of_ratio: float | None = None
    """The margin of `relative`, where the scale is sampled together with the amount."""
    covers_memory: bool = False
    """Among n agents: whether `amount` is against the best of all deviations, and not just the best table found."""
    value_margin: float = 0.0
    """The margin of `value`, where that comes from a log."""

    @property
    def relative(self) -> float:
        return relative(self.amount, self.scale)

    @property
    def relative_margin(self) -> float:
        if self.margin_of_ratio is not None:
            return self.margin_of_ratio
        return relative(self.margin, self.scale) if self.margin else 0.0


def regret_of(amount: float, value: float, margin: float = 0.0, doubts: Doubts = ()) -> Gain:
    """A regret is relative to the value of the best response."""
    return Gain(amount, value, value + amount, margin, doubts=doubts)


@dataclass(frozen=True)
class PopulationFigures:
    """Of a population in which everyone keeps to its own strategy."""

    exploitability: Gain = Gain()
    mean_cost: float = math.nan
    efficiency: float = math.nan
    karma_distance: float = math.nan
    access_fairness: float = math.nan
    cost_fairness: float = math.nan
    regrets: tuple[Gain, ...] = ()
    """Each agent's, if the agents have strategies of their own."""


@dataclass(frozen=True, eq=False)
class Measurement:
    regret: Gain = Gain()
    """Of one agent among Nash bidders."""
    population: PopulationFigures = PopulationFigures()
    table: Policy | None = None
    """The table that was scored, if one bidder was, and it is a table."""
    estimated: bool = False
    """Whether one bidder was scored by playing it, since it is no table."""
    burn_in: int = 0
    common_doubts: Doubts = ()
    """Those of all the figures: about the reading of the bidders, and about the equilibrium."""

    @property
    def doubts(self) -> Doubts:
        return (*self.common_doubts, *self.regret.doubts, *self.population.exploitability.doubts)


def exact_figures(
    state: Equilibrium | RivalState | EndowmentEvaluation, nash: ScoredPopulation, asked_enough: bool = True
) -> PopulationFigures:
    """Of an infinite population in `state`, apart from its fairness."""
    # A population that never comes to rest has a flag of its own.
    settled = asked_enough and (state.settled or not state.stationary)
    exploitability = Gain(
        amount=state.exploitability,
        value=state.mean_value,
        scale=state.mean_value,
        upper_bound=state.exploitability,
        doubts=unless(settled, NOT_SETTLED) + unless(state.stationary, NEVER_AT_REST),
    )
    distance = total_variation(state.karma_distribution, nash.karma_distribution)
    return PopulationFigures(exploitability, state.mean_cost, state.efficiency, distance)


def doubts_of_no_table(reason: NotATableError | None) -> Doubts:
    return (_UNSTEADY,) if isinstance(reason, UnsteadyError) else ()


def total_variation(one: Floats, other: Floats) -> float:
    """The distance between two distributions over balances, which may differ in length."""
    return float(abs(padded_sum([one, -other])).sum() / 2)
