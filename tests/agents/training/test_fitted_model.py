"""The parts of the fitted model, on steps that are drawn from a known law."""

import numpy as np
import pytest

from karma_agents.training.fitted_model.exploration import ExplorationRates, SeenMasks, draw_actions
from karma_agents.training.fitted_model.model import Experience, FittedModel
from karma_agents.training.fitted_model.outcomes import LOST, UNKNOWN, WON, OutcomeLabels
from karma_gym.game.observations import OwnState

ROWS = 24
WINS = np.array([0.1, 0.5, 0.9])
"""The chance that each bid wins. A winner pays its bid, and a loser gets 2."""
COSTS = np.array([0.0, 3.0])
FRESH = np.array([[0.3, 0.3], [0.3, 0.3]])
IMPATIENT = np.array([[0.2, 0.2], [0.6, 0.9]])
"""The chance of being urgent next, as `[outcome, urgency]`."""
HELD = slice(2, 16)


def draw(rng, urgent=FRESH, wins=WINS, tax=0.0, cap=ROWS, agents=2000):
    urgency = rng.integers(2, size=agents)
    karma = rng.integers(HELD.start, HELD.stop, size=agents)
    bids = rng.integers(3, size=agents)
    lost = rng.random(agents) >= wins[bids]
    next_urgency = (rng.random(agents) < urgent[lost.astype(int), urgency]).astype(int)
    next_karma = np.minimum(karma + np.where(lost, 2, -bids) - rng.binomial(karma, tax), cap)
    return Experience(urgency, karma, bids, -COSTS[urgency] * lost, next_urgency, np.maximum(next_karma, 0))


def fitted(memory=1.0, **law):
    rng = np.random.default_rng(0)
    model = FittedModel((2, ROWS, 3), 1, memory, None)
    for _ in range(100):
        model.add(draw(rng, **law))
    return model


def mean_next_karma(model):
    return model.problem().balances.expect(np.tile(np.arange(ROWS, dtype=float), (1, 2, 1)))[0]


def test_a_backup_equals_that_of_the_true_law_when_urgency_depends_on_the_outcome():
    values = -np.array([[3.0], [6.0]]) / np.sqrt(1 + np.arange(ROWS))
    found = fitted(urgent=IMPATIENT).problem().action_values(values, 0.9)
    for urgency in range(2):
        for karma in range(HELD.start, HELD.stop):
            for bid, chance in enumerate(WINS):
                after_win = np.dot([1 - IMPATIENT[WON, urgency], IMPATIENT[WON, urgency]], values[:, karma - bid])
                after_loss = np.dot([1 - IMPATIENT[LOST, urgency], IMPATIENT[LOST, urgency]], values[:, karma + 2])
                truth = chance * 0.9 * after_win + (1 - chance) * (0.9 * after_loss - COSTS[urgency])
                assert found[urgency, karma, bid] == pytest.approx(truth, abs=0.03)


def test_an_outcome_that_does_not_move_the_urgency_is_mostly_given_no_effect():
    """With two degrees of freedom, chance passes the threshold of χ² in one sample out of seven."""
    rng = np.random.default_rng(0)
    without_effect = 0
    for _ in range(50):
        model = FittedModel((2, ROWS, 3), 1, 1.0, None)
        model.add(draw(rng))
        after_win, after_loss = model.problem().urgency
        without_effect += np.array_equal(after_win, after_loss)
    assert without_effect >= 35


def test_a_tax_is_carried_over_to_a_balance_that_was_never_held():
    truth = 0.9 * 18 - WINS * np.arange(3) + (1 - WINS) * 2
    np.testing.assert_allclose(mean_next_karma(fitted(tax=0.1))[18], truth, atol=0.05)


def test_a_cap_is_learned_from_the_counts_of_each_balance():
    karma = np.arange(ROWS)[HELD, None]
    truth = WINS * (karma - np.arange(3)) + (1 - WINS) * np.minimum(karma + 2, 15)
    np.testing.assert_allclose(mean_next_karma(fitted(cap=15))[HELD], truth, atol=0.1)


@pytest.mark.parametrize(("memory", "expected"), [(0.5, WINS / 2), (1.0, WINS * 105 / 110)])
def test_only_a_model_that_forgets_follows_a_change_of_rivals(memory, expected):
    model = fitted(memory)
    rng = np.random.default_rng(1)
    for _ in range(10):
        model.add(draw(rng, wins=WINS / 2))
    np.testing.assert_allclose(model.problem().balances.chances_of_wins[8], expected, atol=0.04)


def test_outcomes_are_told_apart_by_their_costs():
    contexts = np.array([0, 0, 1, 1, 2, 2, 2])
    costs = np.array([0.0, 0.0, 0.0, 3.0, 0.0, 1.0, 4.0])
    assert OutcomeLabels(3).label(contexts, costs).tolist() == [UNKNOWN, UNKNOWN, WON, LOST, WON, WON, LOST]


def test_a_balance_that_was_never_held_takes_a_neighbours_mask():
    masks = SeenMasks(5, 3)
    masks.add(np.array([3, 1]), np.int8([[1, 1, 1], [1, 1, 0]]))
    assert masks.allowed.sum(axis=1).tolist() == [2, 2, 2, 3, 3]


@pytest.mark.parametrize(
    ("chances", "expected"),
    [
        (ExplorationRates(0, 0, 0), [0, 0, 0, 1, 0, 0]),
        (ExplorationRates(1, 0, 0), [0.2, 0.2, 0.2, 0.2, 0.2, 0]),
        (ExplorationRates(0, 1, 0), [0, 0.5, 0, 0.5, 0, 0]),
        (ExplorationRates(0, 0, 1), [0.5, 0, 0, 0.5, 0, 0]),
    ],
)
def test_each_kind_of_exploration_keeps_to_the_mask(chances, expected):
    """There are three bids on two options. The urgent bid 1 on the second, and cannot afford to bid 2 on it."""
    policy = np.eye(6)[[0, 3]].reshape(1, 2, 1, 6)
    zeros = np.zeros(20_000, dtype=int)
    allowed = np.arange(6)[None] < 5
    urgent = OwnState(urgency=zeros + 1, karma=zeros, types=zeros)
    actions = draw_actions(policy, urgent, allowed, 2, chances, np.random.default_rng(0))
    np.testing.assert_allclose(np.bincount(actions, minlength=6) / len(actions), expected, atol=0.015)
    assert actions.max() < 5
