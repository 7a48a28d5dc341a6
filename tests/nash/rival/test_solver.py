"""The equilibrium of `paper` with "rival_balance", and how the solver keeps to its limits and says no."""

from dataclasses import replace

import numpy as np
import pytest

import karma_gym as kg
from helpers import PAPER
from karma_gym.game.observations import ObservationLayout, chances_of_table
from karma_gym.meanfield.errors import TooLargeError, UnsolvableError
from karma_gym.nash.budget import Budget
from karma_gym.nash.informed.rival_equilibrium import RivalEquilibrium
from karma_gym.nash.references import reference_equilibrium
from karma_gym.nash.rival.evaluate import rival_regret, rival_self_play
from karma_gym.nash.rival.solver import solve_rival
from karma_gym.nash.rival.step_regret import RivalStepRegret
from tiny_games import BASE

SEEING = PAPER.replace(observes=["rival_balance"])
SMALL = BASE.replace(observes=["rival_balance"])


def always(game, bid):
    return lambda observations: np.eye(game.num_actions)[np.full(len(observations), bid)]


def test_the_blind_equilibrium_is_exploitable_by_an_agent_who_sees():
    blind = reference_equilibrium(PAPER)
    state = rival_self_play(SEEING, chances_of_table(SEEING, blind.policy))
    assert state.stationary
    assert state.mean_cost == pytest.approx(blind.mean_cost, rel=1e-6)
    assert state.relative_exploitability == pytest.approx(0.201, abs=5e-4)


def test_the_search_finds_the_stored_equilibrium():
    found, stored = solve_rival(SEEING, cache=False), solve_rival(SEEING)
    assert found.converged
    assert stored.converged
    assert found.relative_exploitability <= 0.001
    assert found.mean_cost == pytest.approx(stored.mean_cost, abs=1e-3)
    assert stored.mean_cost == pytest.approx(0.424, abs=5e-4)
    assert rival_regret(stored.probabilities, stored).regret == pytest.approx(stored.exploitability)


def test_a_simulation_agrees_with_the_equilibrium():
    nash = solve_rival(SEEING)
    played = kg.simulate(SEEING, nash, num_agents=50_000, epochs=40, seed=0, start=nash)
    assert played.mean_cost == pytest.approx(nash.mean_cost, abs=0.003)
    assert played.karma.sum() == 6 * 50_000
    assert played.karma_distribution[:30] == pytest.approx(nash.karma_distribution[:30], abs=0.002)


def test_step_regrets_reach_any_balance():
    nash = solve_rival(SEEING)
    observations = ObservationLayout(SEEING).assemble(urgency=1, karma=10**6, types=0, rival_balance=[0, 0, -1])
    # More Karma is worth nothing to so rich an agent. A tie at 0 loses the stake of 3 half the time.
    assert RivalStepRegret(nash)(observations, np.array([0, 1, 0])) == pytest.approx([1.5, 0, 0], abs=1e-4)


def test_probabilities_clip_both_balances_and_bid_nothing_when_sitting_out():
    nash = solve_rival(SEEING)
    bids = nash.policy.shape[4]
    assert (nash.probabilities([1, 10**6, 0, 5])[:bids] == nash.policy[0, 1, -1, 5]).all()
    assert (nash.probabilities([1, 5, 0, 10**6])[:bids] == nash.policy[0, 1, 5, -1]).all()
    assert nash.probabilities([1, 9, 0, -1])[0] == 1


def test_further_columns_leave_the_equilibrium_as_it_is():
    game = PAPER.replace(observes=["epoch", "rival_balance", "last_auction"])
    observations = ObservationLayout(game).assemble(urgency=1, karma=9, types=0, rival_balance=4)
    assert (solve_rival(game).probabilities(observations) == solve_rival(SEEING).probabilities([1, 9, 0, 4])).all()


def test_an_equilibrium_is_saved_and_loaded(tmp_path):
    found = solve_rival(SMALL)
    found.save(tmp_path / "nash.npz")
    loaded = RivalEquilibrium.load(tmp_path / "nash.npz", SMALL)
    assert (loaded.policy == found.policy).all()
    assert (loaded.game, loaded.message, loaded.mean_cost) == (SMALL, found.message, found.mean_cost)
    with pytest.raises(ValueError, match="observes"):
        RivalEquilibrium.load(tmp_path / "nash.npz", SMALL.blind)
    replace(found, policy=found.policy[..., ::-1]).save(tmp_path / "damaged.npz")
    with pytest.raises(ValueError, match="damaged"):
        RivalEquilibrium.load(tmp_path / "damaged.npz")


def test_a_second_search_is_recalled():
    first, budget = solve_rival(SMALL), Budget()
    assert solve_rival(SMALL, budget).exploitability == first.exploitability
    assert budget.used == 0


def test_a_search_that_is_cut_short_says_so_with_its_true_score():
    found = solve_rival(SMALL, Budget(iterations=3))
    assert (found.converged, found.iterations) == (False, 3)
    assert "max_iterations = 3" in found.doubts[0]
    assert found.exploitability == pytest.approx(rival_self_play(SMALL, found.probabilities).exploitability, rel=1e-4)
    assert "time_limit" in solve_rival(SMALL, Budget(seconds=1e-9), cache=False).message


def test_a_warm_start_begins_near_its_equilibrium():
    cold = solve_rival(SMALL, Budget(iterations=1))
    warm = solve_rival(SMALL, Budget(iterations=1), init=solve_rival(SMALL))
    assert warm.exploitability < cold.exploitability / 10
    assert solve_rival(SMALL, init=kg.solve(BASE)).converged
    with pytest.raises(ValueError, match="init must be"):
        solve_rival(SMALL, init=cold.policy)


def test_a_population_that_hoards_without_end_is_not_stationary():
    game = SMALL.replace(auction={"receiver": "system", "max_bid": 2}, currency={"minting": 0.5})
    state = rival_self_play(game, lambda observations: np.eye(3)[(observations[:, 3] == 0) * 1])
    assert not state.stationary
    assert "No stationary distribution" in state.doubts[0]


@pytest.mark.parametrize(
    ("game", "error", "words"),
    [
        (PAPER, UnsolvableError, "rival_balance"),
        (PAPER.replace(observes=["rival_balance", "balances"]), UnsolvableError, "finite economy"),
        (SEEING.replace(auction={"matching": "ring"}), UnsolvableError, "graph"),
        (SEEING.replace(mean_karma=200), TooLargeError, "lower mean_karma"),
    ],
)
def test_what_is_not_covered_is_refused_by_name(game, error, words):
    with pytest.raises(error, match=words):
        solve_rival(game)
    with pytest.raises(error, match=words):
        rival_self_play(game, always(game, 0))
