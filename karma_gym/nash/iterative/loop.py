"""What the iterative methods share: the start, the growing grid, the history and the last check."""

from typing import assert_never

import numpy as np

from karma_gym.arrays import Floats, padded
from karma_gym.game.actions import affordable
from karma_gym.game.game import Game
from karma_gym.game.policy import Policy, fitted
from karma_gym.meanfield import DecisionProblem, Field, initial_distribution
from karma_gym.meanfield.errors import TooLargeError
from karma_gym.meanfield.grid import within_rules
from karma_gym.nash.budget import Budget, Stopped
from karma_gym.nash.equilibrium import Equilibrium, certified
from karma_gym.nash.grid_size import initial_size
from karma_gym.nash.iterative.rules import FirstPolicy, LearningMethod, Options, Update, UpdateRule, update_rule
from karma_gym.nash.parameters import GridGrowth, Iterative
from karma_gym.nash.warm_start import rescaled


def _first_state(game: Game, start: FirstPolicy | Equilibrium) -> tuple[Policy, Floats]:
    if isinstance(start, Equilibrium):
        return rescaled(start.policy, start.distribution, game)
    balances, actions = initial_size(game)
    legal = affordable(game, np.arange(balances), actions)
    bids = np.arange(actions) // game.num_options
    match start:
        case "bottom":
            chosen = legal & (bids == 0)
        case "even":
            chosen = legal
        case "top":
            chosen = legal & (bids == (legal * bids).max(axis=1, keepdims=True))
        case _:
            assert_never(start)
    rows = chosen / chosen.sum(axis=1, keepdims=True)
    policy = np.tile(rows, (game.num_types, game.num_urgencies, 1, 1))
    return policy, initial_distribution(game, balances)


def _update_each_type(game: Game, rules: list[UpdateRule], policy: Policy, distribution: Floats, count: int) -> Update:
    """The types' updates together, as arrays that do have an axis for the type."""
    field = Field(game, policy, distribution, capped=not game.is_open)
    updates = []
    for index, rule in enumerate(rules):
        problem = DecisionProblem(field, index, actions=policy.shape[3])
        updates.append(rule(problem, policy[index], distribution[index], count))
    policies, distributions, responses, gains = map(np.array, zip(*updates, strict=True))
    return Update(policies, distributions, responses, float(gains.sum()))


def _on_needed_grid(game: Game, policy: Policy, distribution: Floats, response: Policy) -> tuple[Policy, Floats]:
    """The state, on a larger grid if agents reach its last balances or would like to make its highest bid."""
    balances, actions = policy.shape[2:]
    if distribution[..., -Iterative.BALANCE_INCREMENT :].sum() > GridGrowth.FINAL_TAIL:
        balances += Iterative.BALANCE_INCREMENT
    if np.vdot(distribution, response[..., -game.num_options :].sum(axis=-1)) > Iterative.TOP_BID_SHARE:
        actions += game.num_options
    balances, actions = within_rules(game, balances, actions)
    if (balances, actions) == policy.shape[2:]:
        return policy, distribution
    return fitted(game, policy, balances, actions), padded(distribution, balances)


def iterate(
    game: Game, budget: Budget, init: Equilibrium | None, method: LearningMethod, options: Options
) -> Equilibrium:
    """Apply the method's rule until the social state changes by less than the tolerance, or the budget ends."""
    rules = [update_rule(method, options) for _ in game.types]
    policy, distribution = _first_state(game, init or options.start)
    cause = "the dynamics came to rest"
    if method == "evolutionary":
        cause += f" at greed = {options.greed:g}"
    history: list[tuple[int, float, float]] = []
    change = np.inf
    try:
        while change >= options.tolerance:
            budget.spend()
            update = _update_each_type(game, rules, policy, distribution, budget.used)
            policy_change = np.vdot(distribution, abs(update.policy - policy).sum(axis=-1))
            change = float(policy_change + abs(update.distribution - distribution).sum())
            history.append((budget.used, update.exploitability, change))
            policy = update.policy
            distribution = update.distribution / update.distribution.sum()
            policy, distribution = _on_needed_grid(game, policy, distribution, update.response)
    except (Stopped, TooLargeError) as stop:
        if not history:
            raise
        cause = str(stop)
    return certified(
        game,
        policy,
        distribution,
        method=method,
        iterations=budget.used,
        history=history,
        cause=cause,
        deadline=budget.deadline,
    )
