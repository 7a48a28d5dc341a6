"""The tuned rule: bid min(⌈slope × balance⌉, ceiling), with both numbers searched for each type and urgency level."""

import itertools
import warnings
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from karma_agents.heuristics import spending, table_rows
from karma_gym import ConvergenceWarning, Equilibrium, Game, load_game, solve, steady_state
from karma_gym.arrays import Floats, Integers
from karma_gym.game.loading import GameLike
from karma_gym.game.policy import Policy
from karma_gym.meanfield import DecisionProblem, Field

Measure = Literal["regret", "exploitability"]

_SLOPES = (2, 3, 4, 5, 6, 8, 10, 12, 14, 17, 20, 22, 25, 29, 33, 37, 40, 45, 50, 55, 60, 66, 75, 85, 100)
"""In percent."""
_SHORTLIST = 8
"""How many of a level's pairs of numbers are scored exactly in each pass. A first-order estimate picks them."""
_POPULATIONS = 80
"""The most steady states that a search for the least exploitability computes."""


@dataclass(frozen=True, eq=False)
class TunedRule:
    """A rule with two numbers for each type and urgency level. It is taken wherever a bidder is."""

    game: Game
    slopes: Floats
    """`[type, urgency]`"""
    ceilings: Integers
    """`[type, urgency]`"""
    policy: Policy
    tuned_on: str
    """What the search knew, and what it sought, in words."""

    def __repr__(self) -> str:
        return f"TunedRule(slopes={self.slopes.tolist()}, ceilings={self.ceilings.tolist()}, on {self.tuned_on})"


class _Search:
    """A rule is held as `[type, urgency, 2]`: the places of each level's slope and ceiling in their lists."""

    def __init__(self, nash: Equilibrium) -> None:
        self._nash, self._game = nash, (game := nash.game)
        self._rows, self._field = table_rows(game), Field(game, nash.policy, nash.distribution)
        taken = np.einsum("tuk,tuka->tua", nash.distribution, nash.policy)
        # Two numbers cannot choose among options of one price, so the rule borrows each level's shares from Nash.
        self._flows = taken.reshape(*taken.shape[:2], -1, game.num_options).sum(axis=2)
        self._actions = min(DecisionProblem(self._field).actions, game.num_actions)
        bids = np.arange(self._actions // game.num_options) if game.auctioned.any() else [0]
        self.ceilings = np.union1d(bids, game.prices[(game.prices > 0) & (nash.flows > 1e-6)])
        amounts = np.minimum(-(-np.outer(_SLOPES, np.arange(self._rows)) // 100)[:, None], self.ceilings[:, None])
        # Rounding down to a ceiling passes over the priced options that nobody takes at the equilibrium.
        self._budgets = self.ceilings[self.ceilings.searchsorted(amounts, side="right") - 1]
        distinct = np.unique(self._budgets.reshape(-1, self._rows), axis=0, return_index=True)[1]
        self._pairs = np.column_stack(np.divmod(np.sort(distinct), len(self.ceilings)))

    def table(self, rule: Integers, kind: int | slice = slice(None)) -> Policy:
        return spending(self._game, self._budgets[rule[..., 0], rule[..., 1]], self._flows[kind, :, None])

    def least_regret(self, kind: int) -> Integers:
        """Change one level at a time, until none gains."""
        shares = self._nash.distribution[kind]
        balances = max(shares.shape[1], self._rows)
        problem = DecisionProblem(self._field, kind, balances=balances)
        shares = np.pad(shares, ((0, 0), (0, balances - shares.shape[1])))
        # What each budget buys at each level, as [urgency, ceiling, action].
        budgets = np.tile(self.ceilings, (self._game.num_urgencies, 1))
        bought = spending(self._game, budgets, self._flows[kind, :, None])[..., : self._actions]
        places = self.ceilings.searchsorted(self._budgets[self._pairs[:, 0], self._pairs[:, 1]])

        def promising(values: Floats, level: int) -> Integers:
            worth = np.nan_to_num(problem.action_values(values)[level, : self._rows, : self._actions], neginf=0)
            by_budget = worth @ bought[level].T
            gains = by_budget[np.arange(self._rows), places] @ shares[level, : self._rows]
            return self._pairs[np.argsort(-gains, kind="stable")[:_SHORTLIST]]

        levels, best = range(self._game.num_urgencies), problem.best_values()
        rule = np.array([promising(best, level)[0] for level in levels])
        values, gained = problem.values(self.table(rule, kind)), True
        while gained:
            gained = False
            for level in levels:
                for pair in [*promising(values, level), *self._neighbours(rule[level])]:
                    other = np.where(np.arange(len(rule))[:, None] == level, pair, rule)
                    theirs = problem.values(self.table(other, kind))
                    if np.vdot(shares, theirs - values) > 1e-9 * problem.scale:
                        rule, values, gained = other, theirs, True
        return rule

    def _neighbours(self, pair: Integers) -> list[Integers]:
        moved = pair + np.array([(-1, 0), (1, 0), (0, -1), (0, 1), (-3, 0), (3, 0)])
        return [each for each in moved if ((each >= 0) & (each < self._budgets.shape[:2])).all()]

    def least_exploitability(self, rule: Integers) -> Integers:
        """From `rule`, move one number at a time. Only a population that comes to rest can win."""
        seen: dict[bytes, tuple[bool, float]] = {}

        def badness(rule: Integers) -> tuple[bool, float]:
            key = self._budgets[rule[..., 0], rule[..., 1]].tobytes()
            if key not in seen and len(seen) < _POPULATIONS:
                with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                    state = steady_state(self._game, self.table(rule))
                seen[key] = not state.stationary, state.exploitability / (abs(state.mean_value) or 1)
            return seen.get(key, (True, np.inf))

        before = None
        while before is not rule:
            before = rule
            for place in itertools.product(range(rule.shape[0]), reversed(range(rule.shape[1]))):
                others = [rule.copy() for _ in self._neighbours(rule[place])]
                for other, pair in zip(others, self._neighbours(rule[place]), strict=True):
                    other[place] = pair
                rule = min([rule, *others], key=badness)
        return rule


def tuned_rule(game: GameLike | Equilibrium = "paper", measure: Measure = "regret") -> TunedRule:
    """The rule "bid min(⌈slope × balance⌉, ceiling)", tuned on the very game and score that it is judged by.

    The search uses the exact model and the equilibrium, which no learner may see. So it shows how well a simple
    rule can do, and not how to find one. It is a local search, and draws no random numbers.

    With options, the amount buys the dearest option that it pays for among those in use at the equilibrium.
    Among options of one price, each urgency level spreads as it does at the equilibrium.

    Args:
        measure: "regret" among Nash bidders, or "exploitability" when everyone follows the rule, which is slower.
    """
    if measure not in get_args(Measure):
        raise ValueError(f"measure = {measure!r}: must be 'regret' or 'exploitability'")
    nash = game if isinstance(game, Equilibrium) else solve(load_game(game))
    search = _Search(nash)
    rule = np.array([search.least_regret(kind) for kind in range(nash.game.num_types)])
    if measure == "exploitability":
        rule = search.least_exploitability(rule)
    tuned_on = f"the exact {measure} in {nash.game.name or 'this game'}, with its equilibrium known"
    slopes, ceilings = np.take(_SLOPES, rule[..., 0]) / 100, search.ceilings[rule[..., 1]]
    return TunedRule(nash.game, slopes, ceilings, search.table(rule), tuned_on)
