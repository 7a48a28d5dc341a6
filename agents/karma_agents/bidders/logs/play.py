"""`LoggedPlay`: what kind of bidder a log is of."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from karma_agents.bidders.doubts import Doubt, Doubts, unless
from karma_agents.bidders.logs import dependence
from karma_agents.bidders.logs.counting import FOLDS, CountedTable
from karma_agents.bidders.logs.informed_counting import CountedChances, informed_states, unvisited_share
from karma_gym.game.actions import played, within_action_space
from karma_gym.game.limits import MAX_TABLE_ENTRIES
from karma_gym.logs.log import Log

FEWEST_ROWS = 1000
MOST_TABLES = 8
"""With more agents than this, each has too small a share of a log for a table of its own."""
_SHORTEST_REPEAT = 32
"""Shorter episodes may be the same by chance."""
_MOST_UNVISITED = 0.2
"""If a larger share of the steps would be in states that the log never visits, nothing is counted."""

Counted = CountedTable | CountedChances


def require_enough(count: int, needed: int, what: str, purpose: str) -> None:
    if count < needed:
        raise ValueError(
            f"the log is too short: it has {count:,} {what}, and {purpose} needs {needed:,}. "
            f"Log at least {needed - count:,} more"
        )


def _without_repeats(log: Log) -> tuple[Log, Doubts]:
    """Episodes that were played from one seed are the same, and would pass for more evidence than they are."""
    firsts = np.flatnonzero(np.diff(log.episode, prepend=-1))
    lengths = np.diff(firsts, append=len(log))
    factors = np.random.default_rng(0).integers(2**62, size=lengths.max())
    places = np.arange(len(log)) - np.repeat(firsts, lengths)
    hashes = np.add.reduceat(factors[places] * (log.karma * 1_000_003 + log.action * 101 + log.urgency + 1), firsts)
    is_kept = lengths < _SHORTEST_REPEAT
    is_kept[np.unique(hashes, return_index=True)[1]] = True
    if is_kept.mean() > 0.9:
        return log, ()
    message = (
        f"{np.sum(~is_kept):,} of the log's {len(firsts):,} episodes repeat an earlier one step by step, and are left "
        "out. Give each episode and each copy of the environment a seed of its own."
    )
    rows = np.repeat(is_kept, lengths)
    columns = {name: column[rows] for name, column in log.columns().items()}
    observed = {name: columns.pop(name) for name in log.observed}
    return replace(log, observed=observed, **columns), (Doubt(None, message),)


def _doubts_of_game(log: Log) -> Doubts:
    """A CSV file may have been given the wrong game, or lack some of its agents."""
    game = log.game
    if log.start is not None or not log.self_play or log.num_agents is None or game.is_open:
        return ()
    mean = log.karma.mean()
    message = (
        f"The log's mean balance is {mean:.3g}, and in this game it stays at {game.mean_karma:g}. "
        "So the log is of another game, or it lacks some of the agents."
    )
    return unless(abs(mean - game.mean_karma) <= 0.5 / log.num_agents + 0.02 * mean, Doubt("known_game", message))


class LoggedPlay:
    """The tests run when their results are first asked for."""

    def __init__(self, log: Log) -> None:
        game = log.game
        log, repeats = _without_repeats(log)
        balances = int(log.karma.max()) + 1
        if FOLDS * game.num_types * game.num_urgencies * balances * game.num_actions > MAX_TABLE_ENTRIES:
            raise ValueError(f"the log has a balance of {balances - 1:,}, which is too high to count its table")
        self.log = log
        self.population_size = log.num_agents
        self.doubts = repeats + _doubts_of_game(log)
        self.actions = played(game, within_action_space(game, log.action), log.karma).astype(np.int32)
        """As they were played, and so affordable."""
        self._states = (log.type * np.int64(game.num_urgencies) + log.urgency) * balances + log.karma
        if game.is_informed:
            self._states = informed_states(log)

    @cached_property
    def drifts(self) -> bool:
        return dependence.drifts(self.log, self._states, self.actions)

    @cached_property
    def agents_differ(self) -> bool:
        return dependence.agents_differ(self.log, self._states, self.actions)

    @cached_property
    def why_no_table(self) -> str:
        """It is empty if the play is that of one table."""
        if self.drifts:
            return "its actions drift over time, as they would during training"
        if self.agents_differ:
            return "its agents play differently"
        if dependence.uses_more_than_state(self.log, self._states, self.actions):
            seen = ", and the balances that it sees" if self.log.game.is_informed else ""
            return f"its actions depend on more than the agent's type, urgency and balance{seen}"
        if self.log.game.is_informed and unvisited_share(self._states) > _MOST_UNVISITED:
            return "the balances that its agents see recur too seldom to count their actions"
        return ""

    @cached_property
    def counted(self) -> Counted:
        require_enough(len(self.log), FEWEST_ROWS, "agent-steps", "counting a table")
        return self._counted()

    def _counted(self) -> Counted:
        if self.log.game.is_informed:
            return CountedChances(self.log, self.actions, self._states)
        return CountedTable(self.log, self.actions)

    @cached_property
    def own_tables(self) -> list[Counted]:
        """One for each agent, if a few agents in self-play differ, and each plays a table. Otherwise it is empty."""
        size = self.log.num_agents
        if not self.log.self_play or size is None or size > MOST_TABLES or not self.agents_differ:
            return []
        agents = [LoggedPlay(self.log.of_agent(agent)) for agent in range(size)]
        if any(each.why_no_table for each in agents):
            return []
        require_enough(len(self.log), size * FEWEST_ROWS, "agent-steps", "counting a table for each agent")
        return [each._counted() for each in agents]
