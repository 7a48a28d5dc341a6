"""The search for a Markov perfect equilibrium among a few agents who see every balance.

It is optimistic mirror descent in every state at once, on exact action values, while the temperature falls.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from karma_gym.arrays import Floats, Integers, relative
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
from karma_gym.meanfield.kinds import stakes
from karma_gym.meanfield.linear import by_state, dense, single_threaded
from karma_gym.nash.base_equilibrium import BaseEquilibrium
from karma_gym.nash.budget import Budget
from karma_gym.nash.informed.markov_equilibrium import TOLERANCE, MarkovEquilibrium
from karma_gym.nash.iterative.magnetic_mirror_descent import MagneticMirrorDescent, Rates
from karma_gym.nash.solver import checked_budget, is_repeatable, recalled, remember, require_bounded


class _Schedule(NamedTuple):
    step: float
    """For advantages in units of the usual stake."""
    temperatures: tuple[float, float]
    """The first and the last, in units of the mean cost."""
    iterations: int


_SCHEDULES = (
    _Schedule(step=10, temperatures=(0.1, 0.0005), iterations=800),
    _Schedule(step=5, temperatures=(0.05, 0.0002), iterations=2500),
    _Schedule(step=16, temperatures=(0.05, 0.0002), iterations=2500),
    _Schedule(step=2, temperatures=(0.05, 0.0002), iterations=8000),
)
"""Each starts afresh if the last has not converged. Too long a step oscillates, and too short a one falls behind."""
_CHECK_EVERY = 50
_GOAL = TOLERANCE / 2
"""A schedule ends early here."""


class _Scored(NamedTuple):
    policy: Floats
    at_rest: FiniteEvaluation
    from_endowment: FiniteEvaluation

    @property
    def worst(self) -> float:
        """The larger of the two relative exploitabilities."""
        both = (self.at_rest, self.from_endowment)
        return max(relative(each.exploitability_upper_bound, each.mean_value) for each in both)


class _SymmetricPlay:
    """An economy in which all play one `policy[view, urgency, action]`, for the rows of `views`."""

    def __init__(self, game: Game, num_agents: int) -> None:
        any_table = np.full((1, game.num_urgencies, 1, game.num_options), 1 / game.num_options)
        self._economy = ExactEconomy(Profile(game, [any_table] * num_agents), any_support=True)
        seen = [views_of(chain.karma, agent) for chain in self._economy.chains for agent in range(num_agents)]
        self.views = np.unique(np.vstack(seen), axis=0)
        """`[view, agent]`"""
        self.allowed = affordable(game, self.views[:, :1], game.num_actions)
        """`[view, 1, action]`"""
        self._place_values = (self.views.max() + 1) ** np.arange(num_agents)[::-1]
        self._keys = self.views @ self._place_values

    def _rows(self, karma: Integers, agent: int) -> Integers:
        return self._keys.searchsorted(views_of(karma, agent) @ self._place_values)

    def _behaviours(self, policy: Floats) -> list[MarkovPolicy]:
        return [lambda karma, agent: policy[self._rows(karma, agent)]] * self.views.shape[1]

    def action_values(self, policy: Floats) -> Floats:
        """Q of `policy` against itself."""
        found = np.zeros(policy.shape)
        for chain, focal in zip(self._economy.chains, self._economy.focal_agents, strict=True):
            problem = chain.problem(self._behaviours(policy))
            rows = self._rows(chain.karma, focal)
            found[rows] = problem.action_values(problem.evaluate(policy[rows]).values)
        return found

    def score(self, policy: Floats) -> _Scored:
        behaviours = self._behaviours(policy)
        at_rest = self._economy.evaluate("steady_state", behaviours)
        return _Scored(policy, at_rest, self._economy.evaluate("endowment", behaviours))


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


def _first_policy(game: Game, play: _SymmetricPlay, init: BaseEquilibrium | None) -> Floats:
    if init is None:
        return np.tile(play.allowed / play.allowed.sum(axis=-1, keepdims=True), (1, game.num_urgencies, 1))
    chances = chances_of_table(game, init.policy) if not init.game.is_informed else partial(_refitted, game, init)
    return AskedPolicy(game, chances, np.zeros(1, dtype=np.int64))(play.views, 0)


def _usual_stake(game: Game, scored: FiniteEvaluation) -> float:
    """The root mean square of the stakes, which says how strongly values react to the rivals' play."""
    shares = abs(stakes(game)[0]) / (abs(stakes(game)).max() or 1)
    return largest_stakes(game, scored).item() * (np.sqrt(game.initial_urgency[0] @ shares**2) or 1)


def _annealed(
    game: Game, play: _SymmetricPlay, first: _Scored, schedule: _Schedule, budget: Budget
) -> Iterator[_Scored]:
    """Scored policies along one run of optimistic mirror descent, until the schedule or the budget ends."""
    cost = abs(first.at_rest.mean_cost) or 1.0
    # The magnet stays where it starts, so its pull is the temperature of a logit equilibrium.
    rates = Rates(step=schedule.step * cost / _usual_stake(game, first.at_rest), pull=0, magnet=0, optimism=1)
    descent = MagneticMirrorDescent(trembling(first.policy, play.allowed, 0.5), play.allowed, rates)
    for done, temperature in enumerate(np.geomspace(*schedule.temperatures, schedule.iterations)):
        if done and done % _CHECK_EVERY == 0:
            yield play.score(descent.table)
        if not budget.may_iterate():
            break
        descent.rates = rates._replace(pull=temperature)
        descent.update(play.action_values(descent.table) / cost)
    yield play.score(descent.table)


def _searched(game: Game, play: _SymmetricPlay, policy: Floats, budget: Budget) -> MarkovEquilibrium:
    best = first = play.score(policy)
    history = [(budget.used, first.at_rest.exploitability)]
    for schedule in _SCHEDULES:
        if best.worst <= TOLERANCE or budget.limit_reached:
            break
        for scored in _annealed(game, play, first, schedule, budget):
            history.append((budget.used, scored.at_rest.exploitability))
            best = min(best, scored, key=lambda each: each.worst)
            if best.worst <= _GOAL:
                break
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
    """Search from `init` or from random play. It gives no warning."""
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
            play = _SymmetricPlay(game, num_agents)
        except IntractableError as error:
            raise TooLargeError(
                f"cannot solve this game among {num_agents} agents who see others' balances, since {error}. "
                "Lower num_agents or mean_karma, or set a cap or max_bid. It can still be simulated and scored."
            ) from None
        found = _searched(game, play, _first_policy(game, play, init), budget)
    if cache and budget.limit_reached is None:
        remember(found)
    return found
