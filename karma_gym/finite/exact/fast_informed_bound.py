"""The fast informed bound (Hauskrecht, 2000) on what a blind agent with memory can earn.

It is the value of an agent who is also shown the whole state, one epoch late. That state, its own move and what it
saw of that epoch hold all that its memory could tell it, so no blind agent does better.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from karma_gym.arrays import Floats, Integers
from karma_gym.economy.endowment import Start
from karma_gym.finite.exact.decision_problem import JointProblem
from karma_gym.meanfield.linear import Matrix, summed

_TOLERANCE = 1e-6
"""Relative to the size of the values."""
_MOST_SWEEPS = 2000
_MOST_WORK = 5e9
"""Multiplications in all sweeps, which is a few seconds' work. A bound that is cut short is looser, and still true."""


class SeenTransitions(NamedTuple):
    """The chain's transitions, told apart by what the agent sees of them. They are in order of choice and signal."""

    choices: Integers
    """The flattened `[state, class of urgency, action]`."""
    signals: Integers
    """Among those of one choice, a number for what the agent learns besides its next balance and urgency."""
    targets: Integers
    chances: Floats


class _Beliefs(NamedTuple):
    """Where the agent may be when it holds one balance: a row for each choice and signal that can lead there."""

    choices: Integers
    """`[row]`"""
    chances: Matrix
    """`[row, state]`, among the `states`."""
    states: Integers
    """Those in which it holds that balance."""
    actions: Integers
    """Those that it can afford."""


def _beliefs(problem: JointProblem, seen: SeenTransitions) -> list[_Beliefs]:
    is_first = (np.diff(seen.choices, prepend=-1) != 0) | (np.diff(seen.signals, prepend=-1) != 0)
    rows = is_first.cumsum() - 1
    shape = (int(is_first.sum()), len(problem.states.karma))
    chances = sparse.csc_array((seen.chances, (rows, seen.targets)), shape)
    choices = seen.choices[is_first]
    found = []
    for balance in np.unique(problem.states.karma):
        states = np.flatnonzero(problem.states.karma == balance)
        block = chances[:, states].tocsr()
        used = np.flatnonzero(np.diff(block.indptr))
        found.append(_Beliefs(choices[used], block[used], states, np.flatnonzero(problem.allowed[balance])))
    return found


def _best_of_next_epoch(problem: JointProblem, beliefs: list[_Beliefs], later: Floats) -> Floats:
    """One step of value iteration on `later[choice]`, with the best next action for each signal and urgency."""
    weighted = problem.states.urgency[..., None] * problem.action_values_from(later)
    best = []
    for each in beliefs:
        action_values = weighted[each.states][..., each.actions].swapaxes(1, 2)
        expected = each.chances @ action_values.reshape(len(each.states), -1)
        # With the rows on the last axis, the maximum is several times faster.
        by_action = np.ascontiguousarray(expected.T).reshape(*action_values.shape[1:], -1)
        best.append(by_action.max(axis=0).sum(axis=0))
    return summed(np.concatenate(best), np.concatenate([each.choices for each in beliefs]), len(later))


def _later_values(problem: JointProblem, seen: SeenTransitions, values: Floats) -> Floats:
    """`[choice]`: no less than the value from the next epoch on, by MacQueen's bounds on value iteration."""
    beliefs = _beliefs(problem, seen)
    possible = np.unique(seen.choices)
    horizon = problem.discount / (1 - problem.discount)
    work = sum(each.chances.nnz * len(each.actions) for each in beliefs) * problem.states.urgency.shape[1]
    later = problem.expected_next(values)
    for _ in range(int(np.clip(_MOST_WORK / work, 1, _MOST_SWEEPS))):
        earlier = later
        later = _best_of_next_epoch(problem, beliefs, earlier)
        change = (later - earlier)[possible]
        if horizon * np.ptp(change) <= _TOLERANCE * abs(later).max():
            break
    return later + horizon * change.max()


def fast_informed_bound(
    problem: JointProblem, seen: SeenTransitions, own: Floats, first: Floats, start: Start
) -> float:
    """The most that any blind agent can earn from the distribution `first`, having played the policy `own` so far."""
    later = _later_values(problem, seen, problem.evaluate(own).values)
    if start == "steady_state":
        # It remembers the epochs before, so it is shown the last of those too.
        return float((first[:, None] * problem.move_chances(own)).ravel() @ later)
    weights = first[:, None] * problem.states.urgency
    action_values = problem.by_observation(weights[..., None] * problem.action_values_from(later))
    return float(np.where(problem.allowed, action_values, -np.inf).max(axis=-1).sum())
