"""The scores of one bidder and of a population."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any, get_args

from karma_agents.bidders.doubts import ScoreFlag
from karma_agents.scoring.measurement import Gain, Measurement
from karma_agents.scoring.setting import Setting


@dataclass(frozen=True)
class Score:
    """The first three figures are for one agent among Nash bidders; the rest for everyone playing alike.

    `num_agents` and `start` say which game it is for.
    """

    value: float
    regret: float
    relative_regret: float
    exploitability: float
    relative_exploitability: float
    """Divided by the size of the population's mean value."""
    karma_distance: float
    """The total variation distance from the Nash Karma distribution."""
    mean_cost: float
    efficiency: float
    access_fairness: float
    cost_fairness: float
    stationary: bool
    """False if the population has no stationary distribution; its figures are then approximate."""
    settled: bool = True
    """False if the agent reaches balances past those that could be computed, so that the figures may be off."""
    certified: bool = True
    """False if the equilibrium that it was scored against is not certified, or is only the nearest that can be found,
    as in most economies of n agents who observe "rival_balance". The exploitability rests on no equilibrium."""
    known_game: bool = True
    """False for a model that does not show that it was trained in this game."""
    estimated: bool = False
    """True for an agent that has memory, draws its own bids, or uses the columns of "epoch" or "last_auction". Its
    figures come from episodes, and those that they cannot give are NaN."""
    regret_margin: float = 0.0
    """Half the width of the 95 % interval around a sampled `regret`, and about that around `value`."""
    relative_regret_margin: float = 0.0
    verified: bool = True
    """True if the figures rest on the agent's own play in its own environment: the table that was read from it passed
    the check against that play, or the estimate was made from it. A table needs no check, and a function's own
    environment is `Bidder-v0` unless it is given another. False if the environment, or a part of it, was not at hand,
    as with a model's file that comes with neither `env` nor `wrappers`: unseen wrappers would make the score wrong."""
    num_agents: int | None = None
    """The size of the economy; None for the infinite game."""
    start: str = "steady_state"
    """Or "endowment", as an episode of the PettingZoo environment begins."""
    lower_bound: bool = False
    """True among n agents, where the regret and the exploitability are against the best table that was found.
    It is False if they also cover deviations with memory: in a small economy whose agents observe "balances", where
    nothing else is hidden and all play one bidder without memory. The upper bound then equals the exploitability."""
    exploitability_margin: float = 0.0
    """Half the width of the 95 % interval around a sampled `exploitability`."""
    relative_exploitability_margin: float = 0.0
    exploitability_upper_bound: float = math.nan
    """No deviation gains more, with memory or without. It is NaN if it was not computed, as in a sampled economy."""
    burn_in: int = 0
    """The epochs that an agent with memory had played among Nash bidders before its regret was measured."""

    def __post_init__(self) -> None:
        # A table's exploitability in the infinite game is exact, in records without a bound too.
        if self.num_agents is None and not self.estimated and not self.exploitability_margin:
            object.__setattr__(self, "exploitability_upper_bound", self.exploitability)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class PopulationScore:
    """Where a population of different policies settles. The figures and flags mean what they do in `Score`."""

    exploitability: float
    """The mean of the agents' regrets."""
    relative_exploitability: float
    karma_distance: float
    mean_cost: float
    efficiency: float
    access_fairness: float
    cost_fairness: float
    stationary: bool
    settled: bool
    certified: bool
    known_game: bool
    values: dict[str, float] = field(repr=False)
    """Each agent's expected discounted reward."""
    regrets: dict[str, float] = field(repr=False)
    """What each agent could gain by its best response to this population; among n agents, by the best table found."""
    relative_regrets: dict[str, float] = field(repr=False)
    verified: bool = True
    """Whether the reading of every agent is."""
    num_agents: int | None = None
    start: str = "steady_state"
    lower_bound: bool = False
    exploitability_margin: float = 0.0
    relative_exploitability_margin: float = 0.0
    exploitability_upper_bound: float = math.nan
    regret_margins: dict[str, float] = field(default_factory=dict, repr=False)
    """Half the width of the 95 % interval around each agent's regret, among n agents or from a log."""
    value_margins: dict[str, float] = field(default_factory=dict, repr=False)
    """The same for each agent's value, if it comes from a log."""

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def _common_fields(found: Measurement, setting: Setting) -> dict[str, Any]:
    population = found.population
    measured = [gain for gain in (found.regret, population.exploitability) if not math.isnan(gain.amount)]
    covers_memory = bool(measured) and all(gain.covers_memory for gain in measured)
    doubted = {doubt.flag for doubt in found.doubts}
    return {
        "exploitability": population.exploitability.amount,
        "relative_exploitability": population.exploitability.relative,
        "exploitability_margin": population.exploitability.margin,
        "relative_exploitability_margin": population.exploitability.relative_margin,
        "exploitability_upper_bound": population.exploitability.upper_bound,
        "karma_distance": population.karma_distance,
        "mean_cost": population.mean_cost,
        "efficiency": population.efficiency,
        "access_fairness": population.access_fairness,
        "cost_fairness": population.cost_fairness,
        "num_agents": setting.num_agents,
        "start": setting.start,
        "lower_bound": setting.num_agents is not None and not covers_memory,
        **{flag: flag not in doubted for flag in get_args(ScoreFlag)},
    }


def as_score(found: Measurement, setting: Setting) -> Score:
    return Score(
        value=found.regret.value,
        regret=found.regret.amount,
        relative_regret=found.regret.relative,
        regret_margin=found.regret.margin,
        relative_regret_margin=found.regret.relative_margin,
        estimated=found.estimated,
        burn_in=found.burn_in,
        **_common_fields(found, setting),
    )


def as_population_score(found: Measurement, setting: Setting, names: list[str]) -> PopulationScore:
    regrets = dict(zip(names, found.population.regrets or [Gain()] * len(names), strict=True))
    return PopulationScore(
        values={name: regret.value for name, regret in regrets.items()},
        regrets={name: regret.amount for name, regret in regrets.items()},
        relative_regrets={name: regret.relative for name, regret in regrets.items()},
        regret_margins={name: regret.margin for name, regret in regrets.items() if setting.num_agents or regret.margin},
        value_margins={name: regret.value_margin for name, regret in regrets.items() if regret.value_margin},
        **_common_fields(found, setting),
    )
