"""A policy can have several steady states, and an equilibrium's own need not be the one that the endowment leads to."""

import numpy as np

from karma_gym.arrays import padded_sum
from karma_gym.game.policy import fitted
from karma_gym.nash.equilibrium import Equilibrium

_SAME_POLICY = 1e-4
_SAME_STATE = 1e-3
"""Both are total variation distances."""


def other_steady_state(state: Equilibrium, nash: Equilibrium) -> str | None:
    """What to warn of, if the steady `state` has the policy of `nash` and another distribution; and otherwise None."""
    table = fitted(nash.game, state.policy, *nash.policy.shape[2:])
    policy_distance = np.vdot(nash.distribution, abs(table - nash.policy).sum(axis=-1)) / 2
    state_distance = abs(padded_sum([state.distribution, -nash.distribution])).sum() / 2
    if policy_distance > _SAME_POLICY or state_distance <= _SAME_STATE or not (state.stationary and nash.stationary):
        return None
    return (
        "This is the equilibrium's policy, and it has several steady states, within the solver's tolerance of drift. "
        f"The figures are for the one that the endowment leads to, with a mean cost of {state.mean_cost:.4g}. "
        f"The equilibrium's own has a mean cost of {nash.mean_cost:.4g}."
    )
