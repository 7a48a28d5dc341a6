"""Learners who see their rival's balance, against the exact model of the population that they are placed in."""

import numpy as np
import pytest

from helpers import PAPER
from karma_gym.economy.play import drawn_actions
from karma_gym.envs.rival import RivalArena
from karma_gym.game.observations import ObservationLayout
from karma_gym.nash.rival.evaluate import rival_regret, rival_self_play
from karma_gym.nash.rival.step_regret import RivalStepRegret
from tiny_games import BASE, SOCIETY, TWO_TYPES

LEARNERS = 10_000
SEEING = BASE.replace(observes=["rival_balance", "last_auction"], types=TWO_TYPES)
GAMES = {
    "peer": PAPER.replace(mean_karma=2, observes=["rival_balance"], currency={"cap": 8}),
    "society, participation and a cap": SEEING.replace(auction={"participation": 0.7, **SOCIETY}, currency={"cap": 3}),
    "a lottery and a tax": SEEING.replace(auction={"receiver": "lottery"}, currency={"property_tax": 0.1}),
    "an unpaid excess": SEEING.replace(currency={"cap": 3, "excess": "unpaid"}),
}


def outbidding(game, margin):
    """Bids the rival's balance plus `margin` when urgent, and otherwise 0 or 1."""

    def chances(observations):
        bids = np.clip(observations[:, 3].astype(int) + margin, 0, game.num_actions - 1)
        one_hot = np.eye(game.num_actions)
        return np.where(observations[:, :1] == 1, one_hot[bids], one_hot[:2].mean(axis=0))

    return chances


@pytest.mark.parametrize("game", GAMES.values(), ids=GAMES)
def test_a_deviator_has_its_exact_value_and_regret(game):
    state, deviation = rival_self_play(game, outbidding(game, 0)), outbidding(game, 1)
    exact, step_regret = rival_regret(deviation, state), RivalStepRegret(state)
    arena, layout, rng = RivalArena(game, LEARNERS, state), ObservationLayout(game), np.random.default_rng(0)
    arena.reset(rng)
    returns, regrets = np.zeros((2, LEARNERS))
    for epoch in range(35):
        observations = layout.observe(arena.learners)
        actions = drawn_actions(deviation(observations), rng)
        weights = game.discounts[arena.types] ** epoch
        regrets += weights * step_regret(observations, actions)
        returns += weights * arena.step(actions, rng)
    assert state.stationary
    assert exact.settled
    assert returns.mean() == pytest.approx(exact.value, abs=4 * returns.std() / LEARNERS**0.5)
    assert regrets.mean() == pytest.approx(exact.regret, abs=4 * regrets.std() / LEARNERS**0.5)


def test_the_rival_that_was_shown_is_the_one_that_is_met():
    game = GAMES["society, participation and a cap"]
    all_in = rival_self_play(game, lambda observations: np.eye(game.num_actions)[np.full(len(observations), -1)])
    arena, layout, rng = RivalArena(game, LEARNERS, all_in), ObservationLayout(game), np.random.default_rng(0)
    arena.reset(rng)
    shown = layout.read(layout.observe(arena), "rival_balance")
    rewards = arena.step(np.zeros(LEARNERS, dtype=int), rng)
    assert (layout.read(layout.observe(arena), "last_rival_bid") == shown).all()
    assert (shown == -1).mean() == pytest.approx(0.3, abs=0.02)
    assert not rewards[shown == -1].any()
