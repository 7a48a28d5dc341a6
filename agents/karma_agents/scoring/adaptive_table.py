"""Asking a bidder about as many balances as it reaches, alone among Nash bidders and as a population."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from karma_agents.bidders.reader import Reader
from karma_agents.bidders.tables import BalanceLimitError, likeliest, table_rows
from karma_gym import Equilibrium, Evaluation, Game
from karma_gym.arrays import Floats
from karma_gym.game.policy import Policy
from karma_gym.nash.scoring.evaluate import evaluate_quietly
from karma_gym.nash.scoring.from_endowment import EndowmentEvaluation

SelfPlay = Equilibrium | EndowmentEvaluation
"""How a population fares in which everyone plays a table: at rest, or from the endowment."""
NEGLIGIBLE = 1e-7
"""The share of an agent's time, or of a population, that may lie past the balances asked about."""
MOST_BALANCES = 8192
MOST_ENTRIES = 20_000_000
"""Asking stops at either, and the score is then not settled."""


def most_rows(game: Game, tables: int) -> int:
    """The most balances to ask about, when there are this many tables of one type each."""
    rows = min(MOST_BALANCES, MOST_ENTRIES // (tables * game.num_urgencies * game.num_actions))
    if game.currency.cap is not None:
        rows = min(rows, game.currency.cap + 1)
    return max(rows, table_rows(game))


def trimmed(table: Policy, least: int) -> Policy:
    """Without the last rows that only repeat the one before."""
    changes = np.flatnonzero((table[:, :, 1:] != table[:, :, :-1]).any(axis=(0, 1, 3)))
    distinct = changes[-1] + 2 if len(changes) else 1
    return table[:, :, : max(distinct, least)]


def _with_sentinel_row(table: Policy) -> Policy:
    """With one more row, unlike the last. `evaluate` follows an agent only as far as its table still changes."""
    last = table[:, :, -1:]
    return np.concatenate([table, likeliest(-last)], axis=2)


@dataclass
class AdaptiveTable:
    """A table that is asked for again, with more balances, for as long as its agents go past its end."""

    game: Game
    ask: Callable[[int], Policy]
    whole: bool
    """Its last row holds for every higher balance, as that of a given table does."""

    def __post_init__(self) -> None:
        self.settled = True
        """False once the agents go further than may be asked."""
        self._limit: BalanceLimitError | None = None
        self._ask_about(0 if self.whole else table_rows(self.game))

    @classmethod
    def of(cls, reader: Reader, nash: Equilibrium | None = None) -> "AdaptiveTable":
        """The bidder's table, which is checked against its own play among `nash`, or else in random states."""
        return cls(reader.game, partial(reader.table, among=nash), reader.given is not None)

    def _ask_about(self, rows: int) -> None:
        try:
            self._asked = self.ask(rows)
        except BalanceLimitError as error:  # It is harmless as long as the agents stay below the limit.
            self._limit = error
            rows = error.limit
            self._asked = self.ask(rows)
        self._rows = rows
        cap = self.game.currency.cap
        self.table = self._asked if self.whole else trimmed(self._asked, table_rows(self.game))
        self.whole |= cap is not None and rows > cap

    def _grow(self, beyond: float, rows: int) -> bool:
        """Ask about more balances, if a share `beyond` of the agents needs that and the limits allow it."""
        if self.whole or beyond <= NEGLIGIBLE:
            return False
        if self._limit is not None:
            raise self._limit
        most = most_rows(self.game, len(self.table))
        if self._rows >= most:
            self.settled = False
            return False
        self._ask_about(min(max(rows, 2 * self._rows), most))
        return True

    def cover(self, rows: int) -> None:
        """Ask about this many balances at once, where a score is too dear to compute again with more."""
        if not self.whole and rows > self._rows:
            self._ask_about(rows)

    def covers(self, karma_distribution: Floats) -> bool:
        """Whether a population stays within the balances that were asked about."""
        if self.whole or karma_distribution[self._rows :].sum() <= NEGLIGIBLE:
            return True
        if self._limit is not None:
            raise self._limit
        return False

    def alone(self, nash: Equilibrium) -> Evaluation:
        """How one agent with this table fares among Nash bidders."""
        while not self.whole:
            beyond = evaluate_quietly(_with_sentinel_row(self._asked), nash).beyond_table
            if not self._grow(beyond, 0):
                break
        return evaluate_quietly(self.table, nash)

    def together(self, settle: Callable[[Policy], SelfPlay]) -> SelfPlay:
        """How a population with this table fares, as `settle` finds it."""
        while True:
            table = self.table
            state = settle(table)
            shares = state.karma_distribution
            grown = self._grow(float(shares[self._rows :].sum()), len(shares))
            if not grown or (self._rows >= len(shares) and np.array_equal(table, self.table)):
                return state
