"""What a simulation leaves behind: records per agent, counts, and the metrics drawn from them."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, fields
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from karma_gym.arrays import Integers
from karma_gym.economy.economy import Epoch
from karma_gym.economy.metrics import efficiency, fairness, gini, reference_costs
from karma_gym.files.atomic import PathLike, write_csv
from karma_gym.game.game import Game


@dataclass(frozen=True)
class Metrics:
    """How a population, or one type in it, has fared. A ratio with nothing to divide by is NaN."""

    mean_cost: float
    """Per agent and epoch."""
    coin_toss_cost: float
    """With options, the cost in the equilibrium with no pricing."""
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
    choices: NDArray[np.float64] | None = None
    """With options, the share of agent-epochs spent travelling in each `[type, urgency, karma, option]`."""
    delays: NDArray[np.float64] | None = None
    """With options, the mean delay of the trips on each; NaN where there were none."""

    def __repr__(self) -> str:
        return f"Simulation({len(self.karma)} agents, {self.epochs} epochs, mean_cost={self.mean_cost:.6g})"

    @property
    def mean_cost(self) -> float:
        """The cost per agent and epoch."""
        return _ratio(self.costs.sum(), len(self.costs) * self.epochs)

    @property
    def access_share(self) -> float:
        """Wins per encounter; NaN if there are only posted prices, and so nothing to win."""
        return _ratio(self.wins.sum(), self.encounters.sum() * self.game.auctioned.any())

    @property
    def flows(self) -> NDArray[np.float64]:
        """The mean share of the whole population on each option. A game that lists none has one."""
        if self.choices is None:
            return np.array([_ratio(self.encounters.sum(), len(self.karma) * self.epochs)])
        return self.choices.sum(axis=(0, 1, 2))

    @property
    def social_cost(self) -> float:
        """With options, the mean over epochs of the sum of `social_weight` × delay × flow; otherwise NaN."""
        return (
            math.nan if self.delays is None else float(np.nansum(self.game.social_weights * self.delays * self.flows))
        )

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
        coin_toss, planner = (costs[kinds].sum() for costs in reference_costs(self.game, self.encounters_by_urgency))
        cost, agent_epochs = self.costs[agents].sum(), agents.sum() * self.epochs
        contested = self.game.auctioned.any()
        return Metrics(
            mean_cost=_ratio(cost, agent_epochs),
            coin_toss_cost=_ratio(coin_toss, agent_epochs),
            planner_cost=_ratio(planner, agent_epochs),
            efficiency=efficiency(cost, coin_toss, planner),
            access_share=_ratio(self.wins[agents].sum(), self.encounters[agents].sum() * contested),
            access_fairness=fairness(self.wins[agents], self.encounters[agents]) if contested else math.nan,
            cost_fairness=fairness(self.costs[agents], self.encounters[agents]),
            karma_gini=gini(self.karma[agents]),
        )

    def to_csv(self, folder: PathLike) -> None:
        """Write `agents.csv`, `transitions.csv` and `metrics.csv`, and `trace.csv` if there is a trace.

        A game with options adds `options.csv` and `choices.csv`.
        """
        folder, names = Path(folder), self.game.type_names
        agents = range(len(self.karma))

        def write(file: str, **columns: Iterable[object]) -> None:
            write_csv(folder / file, list(columns), zip(*columns.values(), strict=True))

        records = {"karma": self.karma, "encounters": self.encounters, "wins": self.wins, "cost": self.costs}
        write("agents.csv", agent=agents, type=(names[kind] for kind in self.types), **records)
        before, after = self.transitions.nonzero()
        write("transitions.csv", karma_before=before, karma_after=after, count=self.transitions[before, after])
        groups = [self.metrics, *self.metrics_by_type]
        metrics = {field.name: [getattr(each, field.name) for each in groups] for field in fields(Metrics)}
        write("metrics.csv", type=["all", *names], **metrics)
        if self.choices is not None and self.delays is not None:
            options = self.game.option_names
            write("options.csv", option=options, flow=self.flows, delay=self.delays)
            kinds, urgency, karma, chosen = self.choices.nonzero()
            types, chosen_names = [names[kind] for kind in kinds], [options[each] for each in chosen]
            shares = self.choices[self.choices > 0]
            write("choices.csv", type=types, urgency=urgency, karma=karma, option=chosen_names, share=shares)
        if self.trace is not None:
            absent = ("options", "delays") if self.game.options is None else ()
            columns = [field.name for field in fields(Epoch) if field.name not in absent]
            rows = (
                (number, *row)
                for number, epoch in enumerate(self.trace)
                for row in zip(agents, *(getattr(epoch, column) for column in columns), strict=True)
            )
            write_csv(folder / "trace.csv", ["epoch", "agent", *columns], rows)
