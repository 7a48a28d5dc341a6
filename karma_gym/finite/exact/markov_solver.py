"""The search for a Markov perfect equilibrium among a few agents who see every balance."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from karma_gym.arrays import Floats, Integers
from karma_gym.finite.exact.economy import ExactEconomy
from karma_gym.finite.exact.enumeration import IntractableError
from karma_gym.finite.exact.informed import AskedPolicy, MarkovPolicy, depends_on_matching, views_of
from karma_gym.finite.profile import Profile, checked_size
from karma_gym.finite.results import FiniteEvaluation
from karma_gym.finite.search import largest_stakes, trembling
from karma_gym.finite.urgency import UrgencyProcess
from karma_gym.game.actions import affordable, within_action_space
from karma_gym.game.game import Game
from karma_gym.game.observations import Observations, chances_of_table
from karma_gym.meanfield.errors import TooLargeError, UnsolvableError
from karma_gym.meanfield.linear import by_state, dense, single_threaded
from karma_gym.nash.base_equilibrium import BaseEquilibrium
from karma_gym.nash.budget import Budget
from karma_gym.nash.informed.markov_equilibrium import TOLERANCE, MarkovEquilibrium
from karma_gym.nash.iterative.magnetic_mirror_descent import MagneticMirrorDescent, Rates
from karma_gym.nash.solver import checked_budget, is_repeatable, recalled, remember, require_bounded

_RATES = (Rates(step=10, pull=0.01, magnet=0.02, optimism=1),)
_CHECK_EVERY = 50
_PATIENCE = 6
_GOAL = TOLERANCE / 2


class SymmetricPlay:
    """An economy in which all play one `policy[view, urgency, action]`, for the rows of `views`."""

    def __init__(self, game: Game, num_agents: int) -> None:
        any_table = np.ones((1, game.num_urgencies, 1, game.num_options)) / game.num_options
        self._economy = ExactEconomy(Profile(game, [any_table] * num_agents), any_support=True)
        chains = self._economy.chains
        seen = np.vstack([views_of(chain.karma, agent) for chain in chains for agent in range(num_agents)])
        self.views, rows = np.unique(seen, axis=0, return_inverse=True)
        """`[view, agent]`"""
        by_chain = np.split(rows, np.cumsum([chain.karma.size for chain in chains[:-1]]))
        self._rows = [each.reshape(num_agents, -1) for each in by_chain]
        """For each chain, every agent's view of each state."""
        self.allowed = affordable(game, self.views[:, :1], game.num_actions)
        """`[view, 1, action]`"""

    def _behaviours(self, policy: Floats) -> list[MarkovPolicy]:
        return [partial(self._look_up, policy)] * self.views.shape[1]

    def _look_up(self, policy: Floats, karma: Integers, agent: int) -> Floats:
        chains = zip(self._economy.chains, self._rows, strict=True)
        return policy[next(rows[agent] for chain, rows in chains if chain.karma is karma)]

    def action_values(self, policy: Floats) -> Floats:
        """Q of `policy` against itself."""
        found = np.zeros(policy.shape)
        for chain, focal, rows in zip(self._economy.chains, self._economy.focal_agents, self._rows, strict=True):
            problem = chain.problem(self._behaviours(policy))
            found[rows[focal]] = problem.action_values(problem.evaluate(policy[rows[focal]]).values)
        return found

    def score(self, policy: Floats) -> "_Scored":
        behaviours = self._behaviours(policy)
        at_rest = self._economy.evaluate("steady_state", behaviours)
        return _Scored(policy, at_rest, self._economy.evaluate("endowment", behaviours))


class _Scored(NamedTuple):
    policy: Floats
    at_rest: FiniteEvaluation
    from_endowment: FiniteEvaluation

    @property
    def worst(self) -> float:
        return max(self.at_rest.relative_exploitability, self.from_endowment.relative_exploitability)


def _require_nothing_hidden(game: Game, num_agents: int) -> None:
    if not game.is_informed:
        raise UnsolvableError('a Markov perfect equilibrium is for a game with observes = "balances"')
    if depends_on_matching(game, num_agents):
        reason = 'observes = "rival_balance" is solved only in the infinite game, or between two agents who always meet'
    elif game.num_types > 1:
        reason = "the game has several types, and agents do not see which holds which balance"
    elif game.auction.matching != "random":
        reason = "auction.matching is a graph, and agents do not see where in it each balance is held"
    elif len(UrgencyProcess(game, 0).priors) > 1:
        reason = "urgency is not drawn afresh in each epoch, and agents do not see their rivals'"
    elif game.currency.endowment == "equilibrium":
        reason = 'currency.endowment = "equilibrium" cannot be scored exactly'
    else:
        return
    raise UnsolvableError(
        f"cannot solve this game among {num_agents} agents who see others' balances: {reason}. "
        "It can still be simulated and scored."
    )


def _require_alike(init: object, game: Game, num_agents: int) -> None:
    if not isinstance(init, BaseEquilibrium):
        raise ValueError(f"init must be the result of solve(game), not {type(init).__name__}")
    has_same_columns = (init.game.observes, init.num_agents) == (game.observes, num_agents)
    if init.game.is_informed and not has_same_columns:
        raise ValueError(f"init must be an equilibrium of blind agents, or of {num_agents} with this game's observes")
    for size in ("num_types", "num_urgencies", "num_options"):
        if getattr(init.game, size) != getattr(game, size):
            raise ValueError(f"init is from a game with {size} = {getattr(init.game, size)}, and this one differs")


def _refitted(game: Game, init: BaseEquilibrium, observations: Observations) -> Floats:
    """What `init` plays, in the actions of a game whose highest bid may be another."""
    chances = init.probabilities(observations)
    actions = np.broadcast_to(within_action_space(game, np.arange(chances.shape[1])), chances.shape)
    return dense(by_state(chances, actions, game.num_actions))


def _first_policy(game: Game, play: SymmetricPlay, init: BaseEquilibrium | None) -> Floats:
    if init is None:
        return np.tile(play.allowed / play.allowed.sum(axis=-1, keepdims=True), (1, game.num_urgencies, 1))
    chances = chances_of_table(game, init.policy) if not init.game.is_informed else partial(_refitted, game, init)
    return AskedPolicy(game, chances, np.zeros(1, dtype=np.int64))(play.views, 0)


def _candidates(game: Game, play: SymmetricPlay, first: Floats, budget: Budget) -> Iterator[_Scored]:
    """Policies along the way, with their scores, for as long as the budget and the rates last."""
    scored = play.score(first)
    yield scored
    stakes = largest_stakes(game, scored.at_rest).item()
    for rates in _RATES:
        descent = MagneticMirrorDescent(trembling(first, play.allowed, 0.5), play.allowed, rates)
        record = np.inf
        checks_without_record = 0
        while checks_without_record < _PATIENCE:
            for _ in range(_CHECK_EVERY):
                if not budget.may_iterate():
                    break
                descent.update(play.action_values(descent.table) / stakes)
            scored = play.score(descent.table)
            yield scored
            checks_without_record += 1
            if scored.worst < 0.8 * record:
                record = scored.worst
                checks_without_record = 0


def _searched(game: Game, play: SymmetricPlay, first: Floats, budget: Budget) -> MarkovEquilibrium:
    history = []
    best = None
    for scored in _candidates(game, play, first, budget):
        history.append((budget.used, scored.at_rest.exploitability))
        if best is None or scored.worst < best.worst:
            best = scored
        if best.worst <= _GOAL or budget.limit_reached:
            break
    assert best is not None
    return MarkovEquilibrium(
        game=game,
        num_agents=play.views.shape[1],
        balances=play.views,
        policy=best.policy,
        distribution=best.at_rest.distribution,
        mean_value=best.at_rest.mean_value,
        mean_cost=best.at_rest.mean_cost,
        efficiency=best.at_rest.efficiency,
        exploitability=best.at_rest.exploitability_upper_bound,
        endowment_value=best.from_endowment.mean_value,
        endowment_exploitability=best.from_endowment.exploitability_upper_bound,
        stopped_because=budget.limit_reached or "the search had done what it could",
        iterations=budget.used,
        history=np.array(history, dtype=float),
    )


def solve_markov(
    game: Game, num_agents: int, budget: Budget | None = None, init: BaseEquilibrium | None = None, cache: bool = True
) -> MarkovEquilibrium:
    """Mirror descent in every state at once, from `init` or from random play. It gives no warning."""
    budget = budget or checked_budget()
    num_agents = checked_size(game, num_agents)
    _require_nothing_hidden(game, num_agents)
    require_bounded(game)
    if init is not None:
        _require_alike(init, game, num_agents)
    cache = cache and is_repeatable(game, budget, init)
    if cache and (known := recalled(game, num_agents)):
        return known

    with single_threaded():
        try:
            play = SymmetricPlay(game, num_agents)
        except IntractableError as error:
            raise TooLargeError(
                f"cannot solve this game among {num_agents} agents who see others' balances, since {error}. "
                "Lower num_agents or mean_karma, or set a cap or max_bid. It can still be simulated and scored."
            ) from None
        found = _searched(game, play, _first_policy(game, play, init), budget)
    if cache and budget.limit_reached is None:
        remember(found)
    return found
