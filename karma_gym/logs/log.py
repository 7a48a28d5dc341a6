"""`Log`: the play of some agents, as columns."""

import re
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from karma_gym.arrays import Floats
from karma_gym.economy.endowment import Start
from karma_gym.files.atomic import PathLike, write_csv
from karma_gym.game.game import Game
from karma_gym.game.limits import whole_number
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
        return {name: getattr(self, name) for name in (*COLUMNS, "copy", "step")}

    def of_agent(self, agent: int | str) -> "Log":
        """The rows of one agent, such as 0 or "agent_0", who then counts as a learner among unknown others."""
        named = re.fullmatch(r"agent_([0-9]+)", agent) if isinstance(agent, str) else None
        number = whole_number("agent", int(named[1]) if named else agent, 0, int(self.agent.max()))
        if not self.agent.any():
            return self
        rows = self.agent == number
        columns = {name: column[rows] for name, column in self.columns().items()}
        columns["agent"] = np.zeros_like(columns["agent"])
        return replace(self, self_play=False, population=None, distribution=None, **columns)

    def to_csv(self, path: PathLike) -> None:
        """Write the rows, atomically. The file does not hold the game, and `load_log` takes it to be of self-play."""
        names = [name for name in COLUMNS if name != "reward" or not np.isnan(self.reward).all()]
        blocks = (slice(first, first + _CSV_BLOCK) for first in range(0, len(self), _CSV_BLOCK))
        rows = (zip(*(getattr(self, name)[block].tolist() for name in names), strict=True) for block in blocks)
        write_csv(path, names, chain.from_iterable(rows))


def impossible_row(game: Game, columns: dict[str, Column]) -> tuple[int, str] | None:
    """The first row that holds a state or an action which `game` does not have, and what is wrong with it."""
    highest = {"type": game.num_types - 1, "urgency": game.num_urgencies - 1, "karma": game.currency.cap}
    if not game.auctioned.any():
        highest["action"] = game.num_options - 1
    problems = []
    for name, most in highest.items():
        values = columns[name]
        if most is not None and values.max() > most:
            row = int((values > most).argmax())
            problems.append((row, f"{name} is {values[row]}, and in this game it runs from 0 to {most}"))
    return min(problems, default=None)
