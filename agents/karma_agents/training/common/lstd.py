"""Values by least-squares temporal differences (LSTD), and advantages, from a learner's own transitions."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from karma_agents.bidders.tables import table_rows
from karma_gym import Game
from karma_gym.arrays import Floats, Integers
from karma_gym.game.observations import Observations, own_state
from karma_gym.wrappers import balance_bumps

_RIDGE = 4e-4
"""A feature's ridge penalty, in transitions, is this times the squared number of basis functions of its width.
So wide functions are penalised least, and they fill in where data are few."""
_ONE_HOT_RIDGE = 0.005
"""The same for a feature that stands for a single state."""
_QUICK_FEATURES = 300
"""Solving for more weights than this would outlast a rollout, so it is done less often."""
_SPREAD_MEMORY = 0.9
"""The part kept at each rollout. A rare urgency level needs several rollouts to show its spread."""


def _blocks_and_balances(observations: Observations, urgencies: int) -> tuple[Integers, Integers]:
    """The features have one block for each type and urgency level."""
    urgency, karma, types = own_state(observations)
    return types * urgencies + urgency, karma


class LSTDCritic:
    """A value that is linear in the radial basis features φ, with the weights w that solve Σ φ (r + γ φ′·w − φ·w) = 0.

    This is LSTD (Bradtke and Barto, 1996, "Linear least-squares algorithms for temporal difference learning"), with
    a ridge penalty and exponential forgetting. Each type has its own discount γ.

    Gradient steps need thousands of updates to carry a rare cost or a far future into the differences
    V(k) − V(k − 1), and the bids that they teach meanwhile are wrong. LSTD needs one.

    Args:
        bumps: The number of basis functions at each width, or None for one feature for each state.
        memory: The weight that earlier transitions keep at each rollout.
    """

    def __init__(self, game: Game, bumps: Sequence[int] | None, memory: float) -> None:
        rows = table_rows(game)
        if bumps is None:
            self._basis = np.eye(rows)
            penalties = np.full(rows, _ONE_HOT_RIDGE)
        else:
            self._basis = balance_bumps(rows, bumps).astype(float)
            penalties = np.repeat(_RIDGE * np.square(bumps), bumps)
        self._discounts = game.discounts
        self._urgencies = game.num_urgencies
        self._memory = memory
        self._ridge = np.diag(np.tile(penalties, game.num_urgencies))
        features = len(self._ridge)

        # Each type has a system A w = b of its own.
        self._matrices = np.zeros((game.num_types, features, features))
        self._targets = np.zeros((game.num_types, features))
        self.weights: Floats = np.zeros(self._targets.size)
        """In the order of `BalanceFeatures`."""
        self._rollouts = 0
        self._solve_every = max(round((features / _QUICK_FEATURES) ** 2), 1)

    def _states(self, observations: Observations) -> tuple[Integers, Integers]:
        """The block of the features, and the row of the basis."""
        blocks, karma = _blocks_and_balances(observations, self._urgencies)
        return blocks, np.minimum(karma, len(self._basis) - 1)

    def learn(self, observations: Observations, rewards: Floats, non_terminal: Floats) -> None:
        """Take in a rollout. `observations` has one step more than the others, and `non_terminal` is 0 at a reset."""
        matrices, targets = self._sums(observations, rewards, non_terminal)
        self._matrices *= self._memory
        self._matrices += matrices
        self._targets = self._memory * self._targets + targets
        if self._rollouts % self._solve_every == 0:
            self.weights = np.linalg.solve(self._matrices + self._ridge, self._targets[..., None]).ravel()
        self._rollouts += 1

    def _sums(self, observations: Observations, rewards: Floats, non_terminal: Floats) -> tuple[Floats, Floats]:
        """A rollout's Σ φ (φ − γ φ′)ᵀ and Σ φ r. They are summed within each state first, since states are few."""
        blocks, karma = self._states(observations)
        types = len(self._discounts)
        levels = self._urgencies
        balances = karma.max() + 1
        num_states = types * levels * balances
        basis = self._basis[:balances]
        states = (blocks[:-1] * balances + karma[:-1]).ravel()
        counted = non_terminal.ravel().astype(float)

        # − γ φ′, as [type, urgency, balance, next urgency, basis function]
        next_levels = blocks[1:].ravel() % levels
        moves = (states * levels + next_levels, karma[1:].ravel())
        discounts = counted * self._discounts.take(blocks[:-1].ravel() // levels)
        differences = sparse.coo_array((-discounts, moves), (num_states * levels, balances)) @ basis
        differences = differences.reshape(types, levels, balances, levels, -1)

        # + φ
        visits = np.bincount(states, counted, num_states).reshape(types, levels, balances, 1)
        for level in range(levels):
            differences[:, level, :, level] += visits[:, level] * basis

        earned = np.bincount(states, counted * rewards.ravel(), num_states).reshape(-1, balances)
        matrices = basis.T @ differences.reshape(types * levels, balances, -1)
        targets = earned @ basis
        return matrices.reshape(self._matrices.shape), targets.reshape(types, -1)

    def values(self, observations: Observations) -> Floats:
        blocks, karma = self._states(observations)
        table = self.weights.reshape(-1, self._basis.shape[1]) @ self._basis.T
        return table.take(blocks * len(self._basis) + karma)


class AdvantageScaler:
    """Divides advantages by their running spread in each type and urgency.

    Otherwise a rare, high cost sets the scale, and the entropy bonus outweighs the advantages where little is at stake.
    """

    def __init__(self, game: Game) -> None:
        self._urgencies = game.num_urgencies
        self._squares = np.zeros(game.num_types * game.num_urgencies)
        self._counts = np.zeros_like(self._squares)

    def scaled(self, observations: Observations, advantages: Floats) -> Floats:
        blocks, _ = _blocks_and_balances(observations, self._urgencies)
        size = len(self._counts)
        self._squares = _SPREAD_MEMORY * self._squares + np.bincount(blocks.ravel(), advantages.ravel() ** 2, size)
        self._counts = _SPREAD_MEMORY * self._counts + np.bincount(blocks.ravel(), minlength=size)
        spreads = np.sqrt((self._squares + 1e-3) / (self._counts + 1e-3))
        return advantages / spreads.take(blocks)


def generalised_advantages(
    values: Floats, rewards: Floats, non_terminal: Floats, discounts: Floats, gae_lambda: float
) -> Floats:
    """GAE(λ), with a discount for each learner. A step into a reset gets 0.

    Schulman et al., 2016, "High-dimensional continuous control using generalized advantage estimation".
    """
    advantages = (rewards + discounts * values[1:] - values[:-1]) * non_terminal
    for step in reversed(range(len(advantages) - 1)):
        advantages[step] += gae_lambda * discounts[step] * non_terminal[step] * advantages[step + 1]
    return advantages
