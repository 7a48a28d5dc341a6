"""Every exact score with "rival_balance", against a model that is written with plain loops."""

import numpy as np
import pytest

from karma_gym.game.observations import ObservationLayout
from karma_gym.meanfield import initial_distribution
from karma_gym.nash.rival.evaluate import rival_from_endowment, rival_regret, rival_self_play
from karma_gym.nash.rival.solver import solve_rival
from karma_gym.nash.rival.step_regret import RivalStepRegret
from plain_rival_model import PlainRivalModel
from tiny_games import BASE, SOCIETY, TWO_TYPES

CAPPED = BASE.replace(observes=["rival_balance"], currency={"cap": 4})
GAMES = {
    "peer": CAPPED,
    "society": CAPPED.replace(auction=SOCIETY),
    "min_bid": CAPPED.replace(auction={"min_bid": 2}),
    "a fractional min_bid": CAPPED.replace(auction={"min_bid": 1.3, **SOCIETY}),
    "second bid": CAPPED.replace(auction={"payment": "second_bid", "min_bid": 1, **SOCIETY}),
    "participation": CAPPED.replace(auction={"participation": 0.7, **SOCIETY}),
    "types with urgency that persists": CAPPED.replace(types=TWO_TYPES, auction={"participation": 0.8}),
    "an unpaid excess": CAPPED.replace(currency={"excess": "unpaid"}),
    "a property tax": CAPPED.replace(currency={"property_tax": 0.2}),
    "an open economy": CAPPED.replace(auction={"receiver": "system"}, currency={"expiry": 0.4, "minting": 0.6}),
}
each_game = pytest.mark.parametrize("game", GAMES.values(), ids=GAMES)


def random_bidder(game, seed):
    """A table `[type, urgency, karma, rival balance, bid]`, and the same as a function of observations."""
    size = game.currency.cap + 1
    weights = np.random.default_rng(seed).exponential(size=(game.num_types, game.num_urgencies, size, size, size))
    weights *= np.arange(size) <= np.arange(size)[:, None, None]
    table = weights / weights.sum(axis=-1, keepdims=True)

    def chances(observations):
        urgency, karma, types, rival_balance = observations.astype(int).T
        return table[types, urgency, karma, rival_balance]

    return table, chances


@each_game
def test_scores_in_the_steady_state(game):
    (table, chances), (other_table, other_chances) = random_bidder(game, 0), random_bidder(game, 1)
    state = rival_self_play(game, chances)
    shares = state.distribution
    plain = PlainRivalModel(game, table, shares)
    best = plain.values()
    assert state.stationary
    assert state.settled
    assert plain.next_distribution() == pytest.approx(shares, abs=1e-9)
    assert state.mean_cost == pytest.approx(plain.mean_cost())
    assert state.value == pytest.approx(plain.values(table))
    assert state.exploitability == pytest.approx(np.vdot(shares, best - plain.values(table)))
    assert rival_regret(other_chances, state).regret == pytest.approx(np.vdot(shares, best - plain.values(other_table)))

    types, urgency, karma, rival_balance, bids = np.indices(table.shape)
    observations = ObservationLayout(game).assemble(
        urgency=urgency, karma=karma, types=types, rival_balance=rival_balance
    )
    offered, _ = plain.action_values(best)
    regrets = offered.max(axis=-1, keepdims=True) - np.take_along_axis(offered, np.minimum(bids, karma), axis=-1)
    assert RivalStepRegret(state)(observations, bids) == pytest.approx(regrets, abs=1e-9)


@pytest.mark.parametrize("name", ["peer", "participation", "types with urgency that persists"])
def test_scores_from_the_endowment(name):
    game = GAMES[name]
    (table, chances), (other_table, other_chances) = random_bidder(game, 0), random_bidder(game, 1)
    first = initial_distribution(game, 5)
    epochs = [PlainRivalModel(game, table, first)]
    while len(epochs) < 30:
        epochs.append(PlainRivalModel(game, table, epochs[-1].next_distribution()))

    def first_values(policy):
        values = epochs[-1].values(policy)
        for epoch in reversed(epochs):
            values = epoch.backed_up(values, policy)
        return (first * values).sum(axis=(1, 2)) / game.shares

    found = rival_self_play(game, chances, "endowment")
    assert found.values == pytest.approx(first_values(table))
    assert found.best_values == pytest.approx(first_values(None))
    assert rival_from_endowment(game, other_chances, chances).values == pytest.approx(first_values(other_table))


@pytest.mark.parametrize("name", ["min_bid", "participation", "types with urgency that persists", "an unpaid excess"])
def test_the_solver_finds_an_equilibrium(name):
    game = GAMES[name]
    found = solve_rival(game)
    plain = PlainRivalModel(game, found.policy, found.distribution)
    own = np.vdot(found.distribution, plain.values(found.policy))
    gain = np.vdot(found.distribution, plain.values()) - own
    assert found.converged
    assert found.exploitability == pytest.approx(gain, abs=1e-9)
    assert gain <= 0.001 * abs(own)
    assert plain.next_distribution() == pytest.approx(found.distribution, abs=1e-9)
    assert found.karma_distribution @ np.arange(5) == pytest.approx(game.mean_karma)
