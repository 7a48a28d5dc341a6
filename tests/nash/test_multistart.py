import itertools
import math

import numpy as np
import pytest

import karma_gym as kg
from helpers import PAPER, SLOTS, distance
from karma_gym.nash.budget import Budget
from karma_gym.nash.homotopy.continuation import Continuation
from karma_gym.nash.homotopy.search import _attempt
from karma_gym.nash.multistart import are_distinct
from plain_model import PlainModel

THRESHOLD = kg.load_game("threshold").replace(mean_karma=9)


def test_both_known_equilibria_are_found_and_none_twice():
    found = kg.equilibria(THRESHOLD, time_limit=600)
    assert [each.mean_cost for each in found] == pytest.approx([0.8897, 0.9079], abs=1e-4)
    assert found.cost_range == pytest.approx((0.8897, 0.9079), abs=1e-4)
    assert found.finished
    assert all(kg.certify(THRESHOLD, each.policy, each.distribution).holds for each in found)


@pytest.mark.parametrize(("name", "least"), [("paper", 1), ("capacity", 2), ("new_york_1", 2)])
def test_a_presets_list_holds_its_reference_once(name, least):
    found = kg.equilibria(name, time_limit=600)
    assert len(found) >= least
    assert sum(not are_distinct(each, kg.solve(name)) for each in found) == 1
    for one, other in itertools.pairwise(found):
        assert other.mean_cost - one.mean_cost > 1e-4


def test_bids_that_never_win_make_no_other_equilibrium():
    other, _ = _attempt(Continuation(THRESHOLD, 0.0, Budget(500, 600)), Continuation.start)
    nash = kg.solve(THRESHOLD)
    assert other.converged
    assert distance(other.bid_distribution, nash.bid_distribution) > 0.05
    assert not are_distinct(other, nash)


def test_a_game_with_options_is_searched_too():
    found = kg.equilibria(SLOTS, time_limit=600)
    assert found.starts > 10
    for each in found:
        plain = PlainModel(SLOTS, each.policy, each.distribution, each.policy.shape[2] + 20, each.policy.shape[3] + 6)
        assert plain.regrets(each.policy)[0] <= 1e-5 * each.certificate.stakes[0]
    assert found


def test_an_equilibrium_that_is_handed_in_is_kept_however_short_the_time():
    nash = kg.solve(THRESHOLD)
    found = kg.equilibria(THRESHOLD, init=nash, time_limit=1e-6)
    assert (len(found), found.finished) == (1, False)
    np.testing.assert_array_equal(found[0].policy, nash.policy)


def test_an_empty_list_comes_with_a_warning():
    with pytest.warns(kg.ConvergenceWarning, match="No equilibrium was certified within time_limit"):
        found = kg.equilibria(PAPER.replace(mean_karma=4.321), time_limit=1e-6)
    assert found == []
    assert all(map(math.isnan, found.cost_range))


@pytest.mark.parametrize(
    ("game", "arguments", "words"),
    [
        (PAPER, {"time_limit": 0}, "positive number"),
        (PAPER, {"init": "paper"}, "init must be"),
        (PAPER.replace(auction={"matching": "ring"}), {}, "random matching"),
        (PAPER.replace(mean_karma=9000), {}, "limit"),
    ],
)
def test_bad_input_is_refused(game, arguments, words):
    with pytest.raises(ValueError, match=words):
        kg.equilibria(game, **arguments)
