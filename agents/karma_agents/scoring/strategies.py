"""Who plays: one bidder, or a population in which each agent has a bidder of its own."""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from karma_agents.bidders.doubts import Doubts
from karma_agents.bidders.logs.play import LoggedPlay
from karma_agents.bidders.policies import Policies
from karma_agents.bidders.reader import Reader
from karma_agents.bidders.tables import BalanceLimitError
from karma_agents.scoring.setting import FEW_AGENTS, Setting
from karma_gym import FiniteEquilibrium, Game
from karma_gym.arrays import Integers
from karma_gym.economy.endowment import assign_types
from karma_gym.files.archive import read_archive
from karma_gym.finite.profile import MAX_SCORED_AGENTS
from karma_gym.game.loading import GameLike
from karma_gym.game.policy import POLICY_KINDS, Policy, fitted, require_same_game
from karma_gym.logs.loading import is_log_path, load_log
from karma_gym.logs.log import Log
from karma_gym.nash.equilibrium import Nash


def agent_names(agents: Mapping[str, Any]) -> list[str]:
    if not isinstance(agents, Mapping) or len(agents) < 2:
        raise ValueError('agents must map two names or more to bidders, as in {"agent_0": a, "agent_1": b}')
    names = [f"agent_{number}" for number in range(len(agents))]
    missing = [name for name in names if name not in agents]
    if missing:
        raise ValueError(
            f"agents has no {missing[0]}. An agent's name gives its type, so name every agent of the "
            f"environment, from agent_0 to {names[-1]}"
        )
    return names


@contextmanager
def blaming(name: str) -> Iterator[None]:
    try:
        yield
    except BalanceLimitError as error:  # `AdaptiveTable` needs its class.
        error.args = (f"{name}: {error}",)
        raise
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error


class Members:
    """The bidders of a population's agents. One that several agents share is read once."""

    def __init__(self, agents: Mapping[str, Any], game: Game) -> None:
        self.names = agent_names(agents)
        self.population_size = len(self.names)
        self._game = game
        self._types = assign_types(game.shares, len(self.names))
        self.bidders = [id(agents[name]) for name in self.names]
        self.readers: dict[int, tuple[str, Reader]] = {}
        for name, bidder in zip(self.names, self.bidders, strict=True):
            if bidder not in self.readers:
                with blaming(name):
                    self.readers[bidder] = name, Reader(agents[name], game, len(self.names))
        roles = list(zip(self.bidders, self._types.tolist(), strict=True))
        self._roles = {role: index for index, role in enumerate(dict.fromkeys(roles))}
        self._role_of = np.array([self._roles[role] for role in roles])

    @property
    def doubts(self) -> Doubts:
        return tuple(doubt for _, reader in self.readers.values() for doubt in reader.doubts)

    def tables(self, balances: int) -> Policy:
        """`[role, urgency, karma, action]`, where a role is one bidder playing one type."""
        tables = {}
        for bidder, (name, reader) in self.readers.items():
            with blaming(name):
                tables[bidder] = reader.table(balances)
        rows = max(table.shape[2] for table in tables.values())
        actions = max(table.shape[3] for table in tables.values())
        # Until then the last row's bids are still being clipped, or its options unaffordable.
        rows = max(rows, actions // self._game.num_options, int(self._game.prices.max()) + 1)
        return np.concatenate(
            [fitted(self._game, tables[bidder][[kind]], rows, actions) for bidder, kind in self._roles]
        )

    def groups(self, tables: Policy) -> tuple[Integers, Integers]:
        """The group of each agent, and the first agent of each group. A group has one type and one table."""
        numbers: dict[tuple[int, bytes], int] = {}
        by_role = [
            numbers.setdefault((kind, table.tobytes()), len(numbers))
            for (_, kind), table in zip(self._roles, tables, strict=True)
        ]
        groups = np.take(by_role, self._role_of)
        return groups, np.unique(groups, return_index=True)[1]

    def grouped(self, tables: Policy) -> tuple[Game, Policy]:
        """The game whose types are the groups, and its policy."""
        groups, firsts = self.groups(tables)
        types = tuple(
            self._game.types[kind].model_copy(update={"share": float(count / len(groups))})
            for kind, count in zip(self._types[firsts], np.bincount(groups), strict=True)
        )
        # A plain copy, since the limit on types is for what users state.
        return self._game.model_copy(update={"types": types}), tables[self._role_of[firsts]]


Strategies = Reader | Members | LoggedPlay


class _DefaultGame(str):
    """A name that can be told from the same name when the caller passes it."""


DEFAULT_GAME = _DefaultGame("paper")
"""The game of a score, unless a log brings its own."""


def with_logs_opened(
    agents: Mapping[str, Any], game: GameLike | Nash, num_agents: float | None
) -> tuple[dict[str, Any], GameLike | Nash, float | None]:
    """The same arguments, in which logs give their own game and size where the caller gave none."""
    opened = dict(agents)
    logs = []
    for name, agent in agents.items():
        if is_log_path(agent):
            given = game.game if isinstance(game, Nash) else game
            agent = load_log(agent, None if given is DEFAULT_GAME else given)
        if isinstance(agent, Log):
            opened[name] = LoggedPlay(agent)
            logs.append(opened[name])
    if logs and game is DEFAULT_GAME:
        game = logs[0].log.game
    sizes = {_own_size(play) for play in logs}
    if len(sizes) == 1 and num_agents is None and not (isinstance(game, Nash) and game.num_agents):
        num_agents = sizes.pop()
    return opened, game, num_agents


def _own_size(play: LoggedPlay) -> float:
    """The infinite game stands in for a large economy where that has no score of its own."""
    size = play.log.num_agents or math.inf
    if play.log.game.sees("balances"):
        return size
    return math.inf if size > MAX_SCORED_AGENTS or (size >= FEW_AGENTS and play.why_no_table) else size


def _whole_file(path: str | os.PathLike[str], game: Game) -> Any:
    """What a file holds, if that says more than a table would. Any other file is left for `Reader` to open."""
    try:
        header, arrays = read_archive(path, (*POLICY_KINDS, "population"))
    except ValueError:
        return path
    if "learners" in arrays:
        return Policies.load(path, game)
    return FiniteEquilibrium.load(path, game) if "num_agents" in header else path


def read(agent: Any, setting: Setting) -> Strategies:
    """Open anything that `score` takes. A bad bidder is refused here, before any equilibrium is sought."""
    if isinstance(agent, str | os.PathLike) and str(agent).lower().endswith(".npz"):
        agent = _whole_file(agent, setting.game)
    if isinstance(agent, LoggedPlay):
        require_same_game("the log", agent.log.game, setting.game)
        return agent
    if not isinstance(agent, Policies):
        return Reader(agent, setting.game, setting.num_agents)
    require_same_game("the population", agent.game, setting.game)
    if setting.num_agents not in (None, len(agent)):
        raise ValueError(
            f"these are the policies of {len(agent)} agents, so they cannot be scored among {setting.num_agents}"
        )
    return Members(agent, setting.game)
