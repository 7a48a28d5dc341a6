"""The budget, on a clock that the test moves."""

import time

import pytest

from karma_gym.nash.budget import Budget, Stopped


@pytest.fixture
def now(monkeypatch):
    reading = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: reading[0])
    return reading


def test_seconds_that_are_reserved_end_the_iterations_and_not_the_last_score(now):
    counts = []
    budget = Budget(None, 10, counts.append)
    while budget.may_iterate(4):
        now[0] += 2.5
    assert (counts, budget.limit_reached) == ([1, 2, 3], "it reached time_limit = 10 seconds")
    assert (budget.is_up(), budget.ran_out) == (False, False)
    now[0] = 10.5
    assert (budget.is_up(), budget.ran_out, counts) == (True, True, [1, 2, 3, 3, 3])


@pytest.mark.parametrize(("iterations", "words"), [(1, "max_iterations = 1"), (5, "time_limit = 10 seconds")])
def test_the_first_iteration_is_granted_however_late(now, iterations, words):
    budget = Budget(iterations, 10)
    now[0] = 20
    budget.spend()
    with pytest.raises(Stopped, match=words):
        budget.spend()
    assert budget.used == 1
