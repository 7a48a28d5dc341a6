"""The best deviation of one agent on the joint chain: bounded from above, and searched for among tables."""

import numpy as np

from karma_gym.arrays import Floats, Mask
from karma_gym.finite.exact.decision_problem import Evaluated, JointProblem
from karma_gym.game.policy import Policy

_TREMBLE = 1e-9
"""The weight of all states alike, so that states which are never visited get a sensible action too."""
_MOST_STEPS = 60
_SHORTEST_STEP = 1 / 64
_NO_GAIN = 1e-10
"""Relative to the size of the values."""


def _greedy(action_values: Floats, allowed: Mask) -> Floats:
    best = np.where(allowed, action_values, -np.inf).argmax(axis=-1)
    return (best[..., None] == np.arange(action_values.shape[-1])).astype(float)


def informed_response(problem: JointProblem, values: Floats) -> tuple[Floats, Evaluated]:
    """The best policy of an agent who sees the whole state, by Howard's policy iteration from `values`.

    The state holds all that the past can say about the future, so no agent with memory does better.
    """
    allowed = problem.allowed[problem.views, None]
    while True:
        policy = _greedy(problem.action_values(values), allowed)
        evaluated = problem.evaluate(policy)
        if (evaluated.values - values).max() <= _NO_GAIN * abs(values).max():
            return policy, evaluated
        values = evaluated.values


def _visits(problem: JointProblem, evaluated: Evaluated, start: Floats) -> Floats:
    """`[state, urgency]`: discounted visits, all of which are above 0."""
    visits = np.maximum(evaluated.resolvent.solve(start, transposed=True), 0) + _TREMBLE / len(start)
    return visits[:, None] * (problem.states.urgency + _TREMBLE * (problem.states.urgency == 0))


def observed_action_values(problem: JointProblem, evaluated: Evaluated, start: Floats) -> tuple[Floats, Floats]:
    """Q as `[urgency, view, action]`, averaged over the states that look alike; and the visits, `[urgency, view]`.

    States count by their discounted visits, so Q times the visits is the policy gradient of the table.
    """
    visits = _visits(problem, evaluated, start)
    totals = problem.by_observation(visits[..., None] * problem.action_values(evaluated.values))
    seen = problem.by_observation(visits)
    return totals / np.where(seen > 0, seen, 1)[..., None], seen


def _ascend(problem: JointProblem, table: Policy, start: Floats) -> tuple[float, Policy]:
    """Conservative policy iteration (Kakade and Langford, 2002), with a backtracking line search."""
    evaluated = problem.evaluate(problem.by_state(table))
    value = float(start @ evaluated.values)
    step = 1.0
    for _ in range(_MOST_STEPS):
        action_values, visits = observed_action_values(problem, evaluated, start)
        direction = _greedy(action_values, problem.allowed) - table
        if np.einsum("uk,uka,uka->", visits, direction, action_values) <= _NO_GAIN * abs(value):
            break
        # States that are hardly visited change at once: they cost nothing now, and a later step may lead there.
        steps = np.where(visits < 100 * _TREMBLE, 1.0, step)
        trial = table + steps[..., None] * direction
        tried = problem.evaluate(problem.by_state(trial))
        if start @ tried.values >= value:
            table = trial
            evaluated = tried
            value = float(start @ tried.values)
            step = min(2 * step, 1.0)
        elif step > _SHORTEST_STEP:
            step /= 2
        else:
            break
    return value, table


def best_table(problem: JointProblem, own: Policy, start: Floats) -> tuple[float, Policy, float]:
    """The value of the best table found, that table, and the value of an agent who sees the whole state.

    A table sees only part of the state, so its value has local optima, and the best one may mix. The search
    starts from the agent's `own` table, and again from the one that imitates the informed agent.
    """
    informed, evaluated = informed_response(problem, problem.evaluate(problem.by_state(own)).values)
    upper_bound = float(start @ evaluated.values)
    taken = problem.by_observation(_visits(problem, evaluated, start)[..., None] * informed)
    totals = taken.sum(axis=-1, keepdims=True)
    imitation = np.where(totals > 0, taken / np.where(totals > 0, totals, 1), own)
    if problem.states.views is not None:
        imitated = start @ problem.evaluate(problem.by_state(imitation)).values
        if upper_bound - imitated <= _NO_GAIN * abs(upper_bound):  # Nothing that matters is hidden.
            return upper_bound, imitation, upper_bound
    value, table = max((_ascend(problem, first, start) for first in (imitation, own)), key=lambda found: found[0])
    return value, table, max(upper_bound, value)
