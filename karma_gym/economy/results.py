"""What a simulation leaves behind: records per agent, counts, and the metrics drawn from them."""

import math
from dataclasses import asdict, astuple, dataclass, fields
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from karma_gym.arrays import Integers
from karma_gym.economy.economy import Epoch
from karma_gym.economy.metrics import efficiency, gini, reference_costs
from karma_gym.files.atomic import PathLike
from karma_gym.files.tables import write_csv
from karma_gym.game.game import Game


@dataclass(frozen=True)
class Metrics:
    """How a population, or one type in it, has fared. A ratio with nothing to divide by is NaN."""

    mean_cost: float
    """Per agent and epoch."""
    coin_toss_cost: float
    planner_cost: float
    efficiency: float
    """0 for the coin toss, and 1 for the ideal planner."""
    access_share: float
    """Wins per encounter."""
    access_fairness: float
    """One minus the Gini coefficient of the agents' wins per encounter."""
    cost_fairness: float
    """One minus the Gini coefficient of the agents' costs per encounter."""
    karma_gini: float
    """Of the final balances."""

    def to_dict(self) -> dict[str, float]:
        return asdict(self)


def _ratio(top: float, bottom: float) -> float:
    return float(top / bottom) if bottom else math.nan


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The records of a run. `types`, `karma`, `encounters`, `wins` and `costs` have one entry per agent."""

    game: Game
    epochs: int
    types: Integers
    karma: Integers
    encounters: Integers
    wins: Integers
    costs: NDArray[np.float64]
    distribution: NDArray[np.float64]
    """The share of agent-epochs spent in each `[type, urgency, karma]`."""
    bid_distribution: NDArray[np.float64]
    transitions: Integers
    """Counts of `[balance before, balance after]` an epoch."""
    encounters_by_urgency: Integers
    """Counts by `[type, urgency]`, as are `wins_by_urgency`."""
    wins_by_urgency: Integers
    trace: list[Epoch] | None
    """Every epoch in full, if that was asked for."""

    def __repr__(self) -> str:
        return f"Simulation({len(self.karma)} agents, {self.epochs} epochs, mean_cost={self.mean_cost:.6g})"

    @property
    def mean_cost(self) -> float:
        """The cost per agent and epoch."""
        return _ratio(self.costs.sum(), len(self.costs) * self.epochs)

    @property
    def access_share(self) -> float:
        """Wins per encounter."""
        return _ratio(self.wins.sum(), self.encounters.sum())

    @property
    def karma_distribution(self) -> NDArray[np.float64]:
        """The share of agent-epochs spent at each balance."""
        return self.distribution.sum(axis=(0, 1))

    @property
    def metrics(self) -> Metrics:
        return self._metrics(list(range(self.game.num_types)))

    @property
    def metrics_by_type(self) -> list[Metrics]:
        return [self._metrics([kind]) for kind in range(self.game.num_types)]

    def _metrics(self, kinds: list[int]) -> Metrics:
        agents = np.isin(self.types, kinds)
        met = agents & (self.encounters > 0)
        coin_toss, planner = (costs[kinds].sum() for costs in reference_costs(self.game, self.encounters_by_urgency))
        cost, agent_epochs = self.costs[agents].sum(), agents.sum() * self.epochs
        return Metrics(
            mean_cost=_ratio(cost, agent_epochs),
            coin_toss_cost=_ratio(coin_toss, agent_epochs),
            planner_cost=_ratio(planner, agent_epochs),
            efficiency=efficiency(cost, coin_toss, planner),
            access_share=_ratio(self.wins[agents].sum(), self.encounters[agents].sum()),
            access_fairness=1 - gini(self.wins[met] / self.encounters[met]),
            cost_fairness=1 - gini(self.costs[met] / self.encounters[met]),
            karma_gini=gini(self.karma[agents]),
        )

    def to_csv(self, folder: PathLike) -> None:
        """Write `agents.csv`, `transitions.csv` and `metrics.csv`, and `trace.csv` if there is a trace."""
        folder, names = Path(folder), self.game.type_names
        agents = range(len(self.karma))
        records = (self.karma, self.encounters, self.wins, self.costs)
        write_csv(
            folder / "agents.csv",
            ["agent", "type", "karma", "encounters", "wins", "cost"],
            zip(agents, (names[kind] for kind in self.types), *records, strict=True),
        )
        before, after = self.transitions.nonzero()
        write_csv(
            folder / "transitions.csv",
            ["karma_before", "karma_after", "count"],
            zip(before, after, self.transitions[before, after], strict=True),
        )
        groups = zip(["all", *names], [self.metrics, *self.metrics_by_type], strict=True)
        write_csv(
            folder / "metrics.csv",
            ["type", *(field.name for field in fields(Metrics))],
            ((name, *astuple(metrics)) for name, metrics in groups),
        )
        if self.trace is not None:
            columns = [field.name for field in fields(Epoch)]
            rows = (
                (number, *row)
                for number, epoch in enumerate(self.trace)
                for row in zip(agents, *(getattr(epoch, column) for column in columns), strict=True)
            )
            write_csv(folder / "trace.csv", ["epoch", "agent", *columns], rows)
