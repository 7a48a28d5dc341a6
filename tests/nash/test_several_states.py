"""An equilibrium's policy may lead from the endowment to another steady state than the equilibrium's own."""

import pytest

import karma_gym as kg
from helpers import PAPER
from karma_agents import heuristics, score

GAME = kg.load_game("censi").replace(mean_karma=7)
GAME = GAME.replace(types=[dict(GAME.types[0]) | {"discount": 0.6}])
BOTH_COSTS = r"several steady states.*0\.4933.*0\.4665"


def test_exploitability_says_so():
    with pytest.warns(kg.ConvergenceWarning, match=BOTH_COSTS):
        kg.exploitability(GAME, kg.solve(GAME).policy)


def test_a_score_says_so():
    with pytest.warns(UserWarning, match=BOTH_COSTS):
        score(kg.solve(GAME).policy, GAME)


def test_other_policies_and_games_get_no_warning():
    kg.solve(GAME)
    assert kg.exploitability(GAME, heuristics(GAME)["halving"]) > 1e-3
    nash = kg.solve(PAPER)
    assert kg.exploitability(PAPER, nash.policy) == pytest.approx(nash.exploitability, rel=0.1)
