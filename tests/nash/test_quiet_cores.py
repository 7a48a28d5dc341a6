"""A silent core carries the very doubts that its public function warns of. Here, any other warning is an error."""

import math

import numpy as np
import pytest

import karma_gym as kg
from karma_gym.arrays import relative
from karma_gym.nash.budget import Budget
from karma_gym.nash.parameters import SteadyState
from karma_gym.nash.scoring.evaluate import evaluate_quietly, steady_state_quietly
from karma_gym.nash.solver import solve_quietly

GAME = kg.load_game("paper").replace(mean_karma=2)
BID_ONE = np.tile([0.0, 1.0], (1, GAME.num_urgencies, 2, 1))


def assert_warns_of(doubts, function, *arguments, **settings):
    with pytest.warns(kg.ConvergenceWarning) as caught:
        function(*arguments, **settings)
    assert [(str(each.message), each.filename) for each in caught] == [(doubt, __file__) for doubt in doubts]


def test_an_unfinished_solve_and_a_score_in_it():
    unfinished = solve_quietly(GAME, Budget(2), "evolutionary")
    assert_warns_of(unfinished.doubts, kg.solve, GAME, method="evolutionary", max_iterations=2)
    scored = evaluate_quietly(BID_ONE, unfinished)
    assert not scored.settled
    assert_warns_of(scored.doubts, kg.evaluate, BID_ONE, unfinished)


def test_a_steady_state_that_is_not_reached(monkeypatch):
    assert steady_state_quietly(GAME, BID_ONE).doubts == ()
    monkeypatch.setattr(SteadyState, "TIME_LIMIT", 0.0)
    state = steady_state_quietly(GAME, BID_ONE)
    assert not state.stationary
    assert_warns_of(state.doubts, kg.steady_state, GAME, BID_ONE)


def test_an_amount_relative_to_a_value():
    assert [relative(1, -4), relative(0, 0), relative(1, 0), relative(-1, 0)] == [0.25, 0, math.inf, -math.inf]
    assert math.isnan(relative(math.nan, 0))
