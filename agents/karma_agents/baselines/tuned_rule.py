"""The tuned rule: bid min(⌈slope × balance⌉, ceiling), with both numbers found by coordinate descent."""

import itertools
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from karma_agents.baselines.rules_of_thumb import balances, has_tied_prices, spending
from karma_gym import Equilibrium, Game, load_game
from karma_gym.arrays import Floats, Integers
from karma_gym.game.loading import GameLike
from karma_gym.game.policy import Policy
from karma_gym.meanfield import DecisionProblem, Field
from karma_gym.nash.base_equilibrium import BaseEquilibrium
from karma_gym.nash.references import reference_equilibrium
from karma_gym.nash.scoring.evaluate import steady_state_quietly

Measure = Literal["regret", "exploitability"]
SLOPES = (2, 3, 4, 5, 6, 8, 10, 12, 14, 17, 20, 22, 25, 29, 33, 37, 40, 45, 50, 55, 60, 66, 75, 85, 100)
"""In percent."""
_MOVES = np.array([(-1, 0, 0), (1, 0, 0), (0, -1, 0), (0, 1, 0), (-3, 0, 0), (3, 0, 0)])
"""The steps from a slope, a ceiling and a spread to their neighbours."""
_CANDIDATES = 8
"""How many of a level's pairs of numbers are scored exactly in each pass. A first-order estimate picks them."""
_POPULATIONS = 80
"""The most steady states that a search for the least exploitability computes."""


def _spreads(nash: Equilibrium, pure: bool) -> Floats:
    """`[type, urgency, spread, option]`: the ways to choose among options of one price.

    The first has the level's own shares at the equilibrium. With `pure`, each option alone is one too.
    """
    game = nash.game
    levels = (game.num_types, game.num_urgencies)
    actions_taken = np.einsum("tuk,tuka->tua", nash.distribution, nash.policy)
    at_equilibrium = actions_taken.reshape(*levels, 1, -1, game.num_options).sum(axis=3)
    if not (pure and has_tied_prices(game)):
        return at_equilibrium
    single_options = np.broadcast_to(np.eye(game.num_options), (*levels, game.num_options, game.num_options))
    return np.concatenate([at_equilibrium, single_options], axis=2)


def _ceilings(nash: Equilibrium, num_actions: int) -> Integers:
    """The amounts worth spending: every bid, and the price of each option that is in use at the equilibrium."""
    game = nash.game
    bids = np.arange(num_actions // game.num_options) if game.auctioned.any() else [0]
    in_use = (game.prices > 0) & (nash.flows > 1e-6)
    return np.union1d(bids, game.prices[in_use])


def _budgets(ceilings: Integers, karma: Integers) -> Integers:
    """`[slope, ceiling, balance]`: what each rule spends."""
    shares_of_balance = -(-np.outer(SLOPES, karma) // 100)
    amounts = np.minimum(shares_of_balance[:, None], ceilings[:, None])
    # Rounding down to a ceiling passes over the priced options that nobody takes at the equilibrium.
    return ceilings[ceilings.searchsorted(amounts, side="right") - 1]


def _distinct_pairs(budgets: Integers) -> Integers:
    """`[pair, 2]`: one slope and ceiling, as indices, for each different way of spending."""
    _, num_ceilings, rows = budgets.shape
    _, firsts = np.unique(budgets.reshape(-1, rows), axis=0, return_index=True)
    return np.column_stack(np.divmod(np.sort(firsts), num_ceilings))


class RuleSearch:
    """A rule is held as `[type, urgency, 3]`: the indices of each level's slope, ceiling and spread."""

    def __init__(self, nash: Equilibrium, pure: bool) -> None:
        self._nash = nash
        self._game = nash.game
        karma = balances(nash.game)
        self._rows = len(karma)
        self._field = Field(nash.game, nash.policy, nash.distribution)
        self._spreads = _spreads(nash, pure)
        self._actions = min(DecisionProblem(self._field).actions, nash.game.num_actions)
        self.ceilings = _ceilings(nash, self._actions)
        self._budgets = _budgets(self.ceilings, karma)
        self._pairs = _distinct_pairs(self._budgets)

    def table(self, kind: int, rule: Integers) -> Policy:
        slopes, ceilings, spreads = rule.T
        flows = self._spreads[kind, np.arange(len(rule)), spreads]
        return spending(self._game, self._budgets[slopes, ceilings], flows[:, None])

    def tables(self, rule: Integers) -> Policy:
        return np.array([self.table(kind, each) for kind, each in enumerate(rule)])

    def _neighbours(self, numbers: Integers) -> list[Integers]:
        limits = self._budgets.shape[:2]
        return [moved for moved in numbers + _MOVES if min(moved) >= 0 and (moved[:2] < limits).all()]

    def least_regret(self, kind: int) -> Integers:
        """One type's rule. It changes one urgency level at a time, until none gains."""
        rows = self._rows
        shares = self._nash.distribution[kind]
        problem = DecisionProblem(self._field, kind, balances=max(shares.shape[1], rows))
        shares = np.pad(shares, ((0, 0), (0, problem.balances - shares.shape[1])))

        # What each amount buys, as [urgency, spread, amount, action], and each pair's amount at each balance.
        spreads = self._spreads[kind, :, :, None]
        amounts = np.tile(self.ceilings, (*spreads.shape[:2], 1))
        bought = spending(self._game, amounts, spreads)[..., : self._actions]
        spent = self.ceilings.searchsorted(self._budgets[self._pairs[:, 0], self._pairs[:, 1]])

        def promising(values: Floats, level: int) -> Integers:
            """The numbers that would be best for a level if `values` stayed as they are."""
            action_values = np.nan_to_num(problem.action_values(values)[level, :rows, : self._actions], neginf=0)
            amount_values = bought[level] @ action_values.T
            gains = amount_values[:, spent, np.arange(rows)] @ shares[level, :rows]
            best = np.argsort(-gains.ravel(), kind="stable")[:_CANDIDATES]
            spread, pair = np.divmod(best, len(self._pairs))
            return np.column_stack([self._pairs[pair], spread])

        levels = range(self._game.num_urgencies)
        best_values = problem.best_values()
        rule = np.array([promising(best_values, level)[0] for level in levels])
        values = problem.values(self.table(kind, rule))
        improved = True
        while improved:
            improved = False
            for level in levels:
                for numbers in [*promising(values, level), *self._neighbours(rule[level])]:
                    candidate = _changed(rule, level, numbers)
                    candidate_values = problem.values(self.table(kind, candidate))
                    if np.vdot(shares, candidate_values - values) > 1e-9 * problem.scale:
                        rule = candidate
                        values = candidate_values
                        improved = True
        return rule

    def least_exploitability(self, rule: Integers) -> Integers:
        """From `rule`, move one number at a time, until none gains."""
        losses: dict[bytes, tuple[bool, float]] = {}

        def loss(rule: Integers) -> tuple[bool, float]:
            """Lower is better: a population that comes to rest beats any that does not, then the least exploitable."""
            key = self._budgets[rule[..., 0], rule[..., 1]].tobytes()
            if key not in losses and len(losses) < _POPULATIONS:
                state = steady_state_quietly(self._game, self.tables(rule))
                losses[key] = (not state.stationary, state.relative_exploitability)
            return losses.get(key, (True, np.inf))

        types, levels, _ = rule.shape
        before = None
        while before is not rule:
            before = rule
            for place in itertools.product(range(types), reversed(range(levels))):
                candidates = [_changed(rule, place, numbers) for numbers in self._neighbours(rule[place])]
                rule = min([rule, *candidates], key=loss)
        return rule


def _changed(rule: Integers, place: int | tuple[int, ...], numbers: Integers) -> Integers:
    changed = rule.copy()
    changed[place] = numbers
    return changed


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


def tuned_rule(game: GameLike | Equilibrium = "paper", measure: Measure = "regret") -> TunedRule:
    """The rule "bid min(⌈slope × balance⌉, ceiling)", tuned on the very game and score that it is judged by.

    The search uses the exact model and the equilibrium, which no learner may see. So it shows how well a simple
    rule can do, and not how to find one. It is a local search, and draws no random numbers.

    With options, the amount buys the dearest option that it pays for among those in use at the equilibrium.
    Among options of one price, each urgency level spreads as it does at the equilibrium, or takes a single one
    if that lowers its regret.

    Args:
        measure: "regret" among Nash bidders, or "exploitability" when everyone follows the rule, which is slower.
    """
    if measure not in get_args(Measure):
        raise ValueError(f"measure = {measure!r}: must be 'regret' or 'exploitability'")
    loaded = game.game if isinstance(game, BaseEquilibrium) else load_game(game)
    if loaded.is_informed:
        raise ValueError(
            f"observes = {list(loaded.observes or ())}: the rule is tuned among agents who see only their own state. "
            "Tune it in game.blind, and score the result in this game"
        )
    nash = game if isinstance(game, Equilibrium) else reference_equilibrium(game)
    search = RuleSearch(nash, pure=measure == "regret")
    rule = np.array([search.least_regret(kind) for kind in range(nash.game.num_types)])
    if measure == "exploitability":
        rule = search.least_exploitability(rule)
    tuned_on = f"the exact {measure} in {nash.game.name or 'this game'}, with its equilibrium known"
    slopes = np.take(SLOPES, rule[..., 0]) / 100
    ceilings = search.ceilings[rule[..., 1]]
    return TunedRule(nash.game, slopes, ceilings, search.tables(rule), tuned_on)
