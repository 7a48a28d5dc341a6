"""What either method finds out about a strategy profile."""

from dataclasses import dataclass

from karma_gym.arrays import Floats, relative
from karma_gym.economy.endowment import Start
from karma_gym.economy.metrics import efficiency_in
from karma_gym.game.game import Game
from karma_gym.game.policy import Policy
from karma_gym.nash.base_equilibrium import ScoredPopulation


@dataclass(frozen=True, eq=False, repr=False)
class FiniteEvaluation(ScoredPopulation):
    """How each of n agents fares, and what it could gain by playing another table while the others keep theirs.

    A margin is half the width of a 95 % interval, and is 0 where the figure is exact. From the endowment, the mean
    cost and the distributions weigh each epoch by its discount.
    """

    game: Game
    start: Start
    exact: bool
    """True if the figures were computed on the joint Markov chain, and False if they were sampled."""
    values: Floats
    """`[agent]`: the expected discounted return."""
    gains: Floats
    """`[agent]`: what the best table found adds to that. It is a lower bound on what the agent could gain."""
    gain_margins: Floats
    upper_bounds: Floats
    """`[agent]`: no deviation gains more, even with memory. It is the gain if nothing is hidden; NaN if sampled."""
    deviations: list[Policy]
    """For each agent, the best table found, as `[urgency, karma, action]`.

    An exact informed score lists none. In a sampled one, a table that looks at the others' balances has an axis for
    what it sees before the last. With "rival_balance" alone and few balances, that is the rival's balance plus 1.
    """
    distribution: Floats
    """`[type, urgency, karma]`: the share of agents in each state."""
    encounters: Floats
    """`[type, urgency]`: the share of agents who take part in an epoch."""
    mean_cost: float
    """The cost per agent and epoch."""
    value_margin: float = 0.0
    exploitability_margin: float = 0.0
    stationary: bool = True
    """False if the economy was still drifting when sampling began. The figures are then approximate."""

    def __repr__(self) -> str:
        margin = "" if self.exact else f" ± {self.exploitability_margin:.2g}"
        flag = "" if self.stationary else ", stationary=False"
        return (
            f"FiniteEvaluation(num_agents={self.num_agents}, start={self.start!r}, mean_value={self.mean_value:.6g}, "
            f"exploitability ≥ {self.exploitability:.3g}{margin}{flag})"
        )

    @property
    def num_agents(self) -> int:
        return len(self.values)

    @property
    def mean_value(self) -> float:
        return float(self.values.mean())

    @property
    def exploitability(self) -> float:
        """The mean of `gains`, and so a lower bound."""
        return float(self.gains.mean())

    @property
    def exploitability_upper_bound(self) -> float:
        """No deviation gains more than this, with memory or without. It is NaN if the figures were sampled."""
        return float(self.upper_bounds.mean())

    @property
    def relative_exploitability_margin(self) -> float:
        return relative(self.exploitability_margin, self.mean_value)

    @property
    def efficiency(self) -> float:
        """0 at the coin toss's cost, and 1 at the ideal planner's, as `simulate` gives it."""
        return efficiency_in(self.game, self.mean_cost, self.encounters)


@dataclass(frozen=True)
class FiniteRegret:
    """How one agent fares in the seat of each of n agents in turn, while the other n - 1 keep their policies."""

    value: float
    regret: float
    """Against the best table found. An agent with memory may beat every table, and then this is negative."""
    margin: float = 0.0
    """Half the width of the 95 % interval around `regret`."""
    exact: bool = True
    stationary: bool = True

    @property
    def best_value(self) -> float:
        return self.value + self.regret

    @property
    def relative_regret(self) -> float:
        """The regret divided by |best_value|."""
        return relative(self.regret, self.best_value)

    @property
    def relative_margin(self) -> float:
        return relative(self.margin, self.best_value)
