"""Turning any bidder into a table `policy[type, urgency, karma, bid]`."""

import dataclasses
from typing import Any

from karma_agents.bidders.agent import Agent
from karma_agents.bidders.doubts import Doubt, Doubts, warn_once
from karma_agents.bidders.logs.play import LoggedPlay
from karma_agents.bidders.reader import Reader
from karma_agents.bidders.tables import NotATableError, UnsteadyError, table_rows
from karma_gym import load_game
from karma_gym.game.limits import whole_number
from karma_gym.game.loading import GameLike
from karma_gym.game.policy import Policy, require_same_game
from karma_gym.logs.log import Log


def policy_table(
    agent: Any, game: GameLike, *, deterministic: bool | None = None, balances: int | None = None
) -> Policy:
    """The policy table of any bidder that has one. One with memory has none, and is refused.

    So is one that uses any column that the game's `observes` adds to its own state.

    Args:
        agent: A table; a function or a torch module from observations `[n, 3]`, and the masks if it takes a second
            argument, to bids `[n]`, probabilities `[n, bids]` or a categorical distribution;
            a stable-baselines3 model; the path of a `.npz` table or a `.zip` model; anything with a
            table as its `policy`, such as an `Equilibrium` or a `Training`; a `Log`; or an `Agent`.
        deterministic: Keep the likeliest bid of each state alone. By default bids are kept as they are,
            except that a model from `train` is read as it was during training.
        balances: How many balances to ask a function or a model about; by default some eight times mean Karma.
            Higher ones use the last row, so hand `score` the bidder itself, and it asks as far as it must.
    """
    game = load_game(game)
    if isinstance(agent, Log):
        require_same_game("the log", agent.game, game)
        if agent.game.is_informed:
            raise NotATableError(f"it was logged in a game that observes {list(agent.game.observes or ())}")
        play = LoggedPlay(agent)
        if play.why_no_table:
            raise NotATableError(play.why_no_table)
        warn_once(play.doubts)
        agent = play.counted.table()
    if deterministic is not None:
        agent = dataclasses.replace(agent if isinstance(agent, Agent) else Agent(agent), deterministic=deterministic)
    table, doubts = table_and_doubts(Reader(agent, game), balances)
    warn_once(doubts)
    return table


def table_and_doubts(reader: Reader, balances: int | None = None) -> tuple[Policy, Doubts]:
    """`policy_table`, with no warning."""
    if reader.given is not None:
        return reader.given, ()
    rows = table_rows(reader.game) if balances is None else whole_number("balances", balances, 1)
    try:
        table = reader.table(rows)
    except UnsteadyError as error:
        if error.table is None:
            raise
        single_draw = Doubt(None, f"The table holds a single draw: {error}. Or let it return probabilities.")
        return error.table, (*reader.doubts, single_draw)
    return table, reader.doubts
