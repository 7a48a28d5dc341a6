"""The fast informed bound against an exhaustive search of what a blind agent with memory can believe and do."""

import numpy as np
import pytest

import karma_gym as kg
from karma_gym.finite.exact import fast_informed_bound
from plain_economy import LOST, PlainProblem
from tiny_games import TINY, random_table

DISCOUNT = 0.5
URGENCY = np.array([0.6, 0.4])
GAME = TINY["two winners"][0].replace(types=[{"discount": DISCOUNT, "urgency": URGENCY.tolist()}])
POLICY = random_table(GAME, 0) ** 6
"""Sharper than random play, so that the rivals' balances matter."""
POLICY /= POLICY.sum(axis=-1, keepdims=True)


class BeliefSearch:
    """Agent 0's problem among three. A belief is a weight for each list of balances, and need not sum to 1.

    After each epoch the agent sees its new balance, which also gives its transfer, and by its reward whether it lost.
    """

    def __init__(self):
        self.plain = plain = PlainProblem(GAME, [0] * 3, [POLICY[0]] * 3, 0)
        self.karma = np.array(plain.balances)[:, 0]
        count, actions = len(self.karma), self.karma.max() + 1
        self.rewards = np.zeros((count, 2, actions))
        self.moves = np.zeros((count, actions, 2 * actions, count))
        """`[state, action, signal, next state]`"""
        for here, urgencies, action, chance, reward, there, outcomes in plain.branches:
            own = plain.urgencies[urgencies][0]
            weight = plain.first_urgency[urgencies]
            self.rewards[here, own, action] += weight * reward / URGENCY[own]
            self.moves[here, action, 2 * self.karma[there] + (outcomes[0] == LOST), there] += weight * chance
        self.rewards += np.where(np.arange(actions) <= self.karma[:, None, None], 0, -1000)
        self.informed = np.zeros(count)
        for _ in range(50):
            later = self.moves.sum(axis=2) @ self.informed
            self.informed = (self.rewards + DISCOUNT * later[:, None]).max(axis=2) @ URGENCY

    def at_most(self, beliefs, depth):
        """The best value of each belief, if after `depth` more epochs the agent sees everything. It is no less."""
        if depth == 0:
            return beliefs @ self.informed
        weights = beliefs.sum(axis=-1)
        possible = weights > 0
        scaled = (beliefs[possible] / weights[possible, None]).round(12)
        distinct, numbers = np.unique(scaled, axis=0, return_inverse=True)
        later = self.at_most(np.tensordot(distinct, self.moves, 1), depth - 1).sum(axis=-1)
        best = (np.tensordot(distinct, self.rewards, 1) + DISCOUNT * later[:, None]).max(axis=-1) @ URGENCY
        weights[possible] *= best[numbers]
        return weights

    def first_beliefs(self, start):
        """At rest it is told the last epoch's balances, which is more than any memory of the past could tell it."""
        if start == "endowment":
            return self.plain.start.sum(axis=1) * (self.karma == np.unique(self.karma)[:, None])
        bids = np.einsum("u,usa->sa", URGENCY, POLICY[0][:, self.karma, : self.moves.shape[1]])
        return np.einsum("s,sa,saot->saot", self.plain.long_run().sum(axis=1), bids, self.moves)

    def fast_informed_value(self, start):
        action_values = self.rewards
        for _ in range(50):
            later = np.tensordot(self.moves, action_values, 1).max(axis=-1).sum(axis=2) @ URGENCY
            action_values = self.rewards + DISCOUNT * later[:, None]
        return (np.tensordot(self.first_beliefs(start), action_values, 1).max(axis=-1) @ URGENCY).sum()


@pytest.fixture(scope="module")
def search():
    return BeliefSearch()


@pytest.mark.parametrize(("start", "depth"), [("steady_state", 4), ("endowment", 8)])
def test_no_agent_with_memory_beats_the_bound(search, start, depth):
    """The search overstates the best value less the deeper it goes. From the endowment the bound leaves less room."""
    found = kg.finite.evaluate(GAME, POLICY, 3, start=start)
    bound = found.mean_value + found.exploitability_upper_bound
    beliefs = search.first_beliefs(start)
    best_table = found.mean_value + found.exploitability
    assert best_table < search.at_most(beliefs, depth).sum() < bound
    assert bound == pytest.approx(search.fast_informed_value(start), abs=1e-5)
    assert bound < (beliefs @ search.informed).sum() - 1e-4


def test_a_bound_that_is_cut_short_is_only_looser(monkeypatch):
    bounds = [kg.finite.evaluate(GAME, POLICY, 3).exploitability_upper_bound]
    for sweeps in (5, 3):
        monkeypatch.setattr(fast_informed_bound, "_MOST_SWEEPS", sweeps)
        bounds.append(kg.finite.evaluate(GAME, POLICY, 3).exploitability_upper_bound)
    assert bounds[0] < bounds[1] < bounds[2]
