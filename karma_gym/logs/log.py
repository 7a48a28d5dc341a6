"""`Log`: the play of some agents, as columns."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from karma_gym.arrays import Floats
from karma_gym.economy.endowment import Start
from karma_gym.files.atomic import PathLike, write_csv
from karma_gym.game.game import Game
from karma_gym.game.limits import whole_number
from karma_gym.game.observations import ABSENT, NO_AUCTION, ObservationLayout, Observations
from karma_gym.game.policy import Policy

Column = NDArray[Any]
COLUMNS = ("episode", "epoch", "agent", "type", "urgency", "karma", "action", "reward")
_CSV_BLOCK = 100_000


@dataclass(frozen=True, eq=False, repr=False)
class Log:
    """What reached an economy, with a row for each step of each agent. `karma_agents.score` takes it.

    The rows are in the order of episode, agent and epoch. An episode is that of one economy, so every
    sub-environment of a vector environment has episodes of its own.
    """

    game: Game
    num_agents: int | None
    """The size of the economy; None if it is infinite."""
    self_play: bool
    """Whether the logged agents played among themselves, and not among others."""
    start: Start | None
    """Where the episodes began; None if that is unknown, or differs between them."""
    runs: int
    """How many environments wrote it. The copies of an environment count as one."""
    episode: Column
    epoch: Column
    agent: Column
    """Its number among the logged agents of its episode. In the PettingZoo environment that is i for `agent_i`."""
    type: Column
    urgency: Column
    karma: Column
    """The balance before the step."""
    action: Column
    """As it was handed in, so a bid may be above the balance."""
    reward: Column
    """NaN in a CSV file that has no rewards."""
    copy: Column
    """The number of the environment, or of its copy, that wrote the row."""
    step: Column
    """How many steps that environment had logged before."""
    population: Policy | None = None
    """The table that the other agents played. It is None in self-play, and if it changed or is unknown."""
    distribution: Floats | None = None
    """`[type, urgency, karma]`: what the first states of that `population` were drawn from."""
    observed: dict[str, Column] = field(default_factory=dict)
    """By name, the columns that the game `observes`, as they were before the step. The epoch is not among them."""

    def __len__(self) -> int:
        return len(self.episode)

    def __repr__(self) -> str:
        return (
            f"Log(game={self.game.name!r}, num_agents={self.num_agents}, self_play={self.self_play}: "
            f"{len(self):,} agent-steps in {self.episode[-1] + 1:,} episodes, from {self.runs} "
            f"{'run' if self.runs == 1 else 'runs'})"
        )

    def columns(self) -> dict[str, Any]:
        """The columns by name, as `pandas.DataFrame` takes them."""
        return {name: getattr(self, name) for name in (*COLUMNS, "copy", "step")} | self.observed

    def observations(self) -> Observations:
        """`[row, column]`: what each agent saw before its step, as the environment showed it."""
        columns = self.columns()
        names = ObservationLayout(self.game, self.num_agents).names
        return np.stack([columns[name] for name in names], axis=-1, dtype=np.float32)

    def of_agent(self, agent: int | str) -> "Log":
        """The rows of one agent, such as 0 or "agent_0", who then counts as a learner among unknown others."""
        named = re.fullmatch(r"agent_([0-9]+)", agent) if isinstance(agent, str) else None
        number = whole_number("agent", int(named[1]) if named else agent, 0, int(self.agent.max()))
        if not self.agent.any():
            return self
        rows = self.agent == number
        columns = {name: column[rows] for name, column in self.columns().items()}
        columns["agent"] = np.zeros_like(columns["agent"])
        observed = {name: columns.pop(name) for name in self.observed}
        return replace(self, self_play=False, population=None, distribution=None, observed=observed, **columns)

    def to_csv(self, path: PathLike) -> None:
        """Write the rows, atomically. The file does not hold the game, and `load_log` takes it to be of self-play."""
        names = [name for name in (*COLUMNS, *self.observed) if name != "reward" or not np.isnan(self.reward).all()]
        columns = self.columns()
        blocks = (slice(first, first + _CSV_BLOCK) for first in range(0, len(self), _CSV_BLOCK))
        rows = (zip(*(columns[name][block].tolist() for name in names), strict=True) for block in blocks)
        write_csv(path, names, chain.from_iterable(rows))


def further_places(layout: ObservationLayout) -> dict[str, int]:
    """The names and places of an observation's columns that a log of the blind game does not have."""
    return {name: place for place, name in enumerate(layout.names) if name not in COLUMNS}


def _impossible_observations(layout: ObservationLayout, columns: dict[str, Column]) -> Iterator[tuple[int, str]]:
    """For each rule of the further columns that is broken, the first row that breaks it, and what is wrong."""
    for name, place in further_places(layout).items():
        values, low, high = columns[name], layout.low[place], layout.high[place]
        for row in np.flatnonzero((values < low) | (values > high))[:1].tolist():
            yield row, f"{name} is {values[row]}, and in this game it runs from {low:.0f} to {high:.0f}"
    if "balances" in layout.places:
        for higher, lower in pairwise(layout.names[layout.places["balances"]]):
            for row in np.flatnonzero(columns[lower] > columns[higher])[:1].tolist():
                yield row, f"{lower} is above {higher}, and the others' balances must come highest first"
    if "last_auction" in layout.places:
        last = np.stack([columns[name] for name in layout.names[layout.places["last_auction"]]], axis=-1)
        had_none = (columns["epoch"] == 0) | (columns["last_won"] == ABSENT) | (columns["last_bid"] == ABSENT)
        for row in np.flatnonzero(had_none & (last != NO_AUCTION).any(axis=-1))[:1].tolist():
            shown = tuple(last[row].tolist())
            yield row, f"the last auction is {shown}; in epoch 0 and after sitting out it must be {NO_AUCTION}"


def impossible_row(game: Game, columns: dict[str, Column], num_agents: int | None) -> tuple[int, str] | None:
    """The first row that holds an observation or an action which `game` does not have, and what is wrong with it."""
    highest = {"type": game.num_types - 1, "urgency": game.num_urgencies - 1, "karma": game.currency.cap}
    if not game.auctioned.any():
        highest["action"] = game.num_options - 1
    problems = list(_impossible_observations(ObservationLayout(game, num_agents), columns))
    for name, most in highest.items():
        values = columns[name]
        if most is not None and values.max() > most:
            row = int((values > most).argmax())
            problems.append((row, f"{name} is {values[row]}, and in this game it runs from 0 to {most}"))
    return min(problems, default=None)
