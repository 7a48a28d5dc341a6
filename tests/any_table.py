"""Seeded games and awkward tables, with every exact score checked by brute force.

The tests run a few. For many: python tests/any_table.py FIRST_SEED END_SEED
"""

import sys
import warnings
from collections import Counter

import numpy as np
import pytest

import karma_gym as kg
from karma_gym.meanfield import initial_distribution
from plain_model import PlainModel

TABLES = ("saver", "all in", "dying", "random", "mixed", "nash")
BIDS, EPOCHS = 8, 1500


def draw_game(rng):
    levels, mean = rng.integers(2, 4), rng.choice([1, 2, 2.5, 4])
    types = []
    for share in rng.dirichlet([5] * rng.integers(1, 3)):
        fresh, won, lost = (rng.dirichlet([2] * levels, size).tolist() for size in (None, levels, levels))
        urgency = [fresh, won, {"won": won, "lost": lost}][rng.integers(3)]
        types.append({"share": share, "discount": rng.uniform(0.3, 0.9), "urgency": urgency})
    currency = [{}, {}, {"cap": int(mean * rng.uniform(1.5, 6)) + 1}, {"property_tax": 0.1}]
    currency.append({"expiry": 0.1, "minting": 0.3})
    auction = {
        "payment": str(rng.choice(["own_bid", "own_bid", "difference"])),
        "receiver": str(rng.choice(["peer", "society"])),
        "min_bid": int(rng.random() < 0.2),
    }
    costs = np.sort(rng.uniform(0, 5, levels)).tolist()
    settings = {"mean_karma": mean, "urgency_costs": costs, "types": types, "auction": auction}
    return kg.load_game(settings | {"currency": currency[rng.integers(len(currency))]})


def disguised(game, scale, offset):
    costs = {
        "urgency_costs": np.array(game.urgency_costs) * scale + offset,
        "winning_costs": [offset] * game.num_urgencies,
    }
    return game.replace(types=[each | costs for each in game.to_dict()["types"]])


def draw_table(rng, kind, nash):
    shape = (nash.game.num_types, nash.game.num_urgencies, 40)
    karma, urgent = np.arange(shape[2]), np.arange(shape[1])[:, None] == shape[1] - 1
    if kind == "nash":
        return nash.policy
    if kind == "mixed":
        return rng.dirichlet(np.ones(BIDS), shape)
    bids = {
        "saver": urgent * (karma >= rng.integers(5, 39)) * rng.integers(1, BIDS),
        "all in": urgent * np.minimum(karma, BIDS - 1),
        "dying": urgent * (karma == np.ceil(nash.game.mean_karma)) * 1,
        "random": rng.integers(BIDS, size=shape),
    }
    return np.eye(BIDS)[np.broadcast_to(bids[kind], shape)]


def plain(game, state):
    balances = min(state.distribution.shape[2] + 250, (game.currency.cap or 10**9) + 1)
    actions = min(max(state.policy.shape[3], BIDS) + 2, balances)
    return PlainModel(game, state.policy, state.distribution, balances, actions)


def unless_it_warns(function, *arguments):
    with warnings.catch_warnings(action="error", category=kg.ConvergenceWarning):
        try:
            return function(*arguments)
        except kg.ConvergenceWarning:
            return None


def check_certificate(game, state, scale):
    """The certificate's figures are those of the plain model, so a state that it passes is an equilibrium."""
    model = plain(game, state)
    regrets = model.regrets(state.policy)
    np.testing.assert_allclose(np.array(state.certificate.by_type) / scale, regrets, rtol=1e-6, atol=1e-7)
    assert state.certificate.drift == pytest.approx(model.drift(), abs=1e-9)
    stakes = state.distribution.sum(axis=2) @ game.urgency_costs / game.shares
    assert not state.converged or (regrets <= 1e-5 * stakes).all()
    assert state.converged or (regrets > 1e-7 * stakes).any()
    return model


def check_arrival(game, table, state):
    """Returns whether plain epochs from the endowment came to rest soon enough to tell."""
    shares = initial_distribution(game)
    for _ in range(EPOCHS):
        following = kg.next_distribution(game, table, shares)
        drift = abs(following[..., : shares.shape[2]] - shares).sum()
        shares = following / following.sum()
        if drift < 1e-9:
            size = min(shares.shape[2], state.distribution.shape[2])
            assert abs(shares[..., :size] - state.distribution[..., :size]).sum() < 1e-5
            return True
    return False


def check(seed):
    """Raises if a score is wrong and does not warn. Returns the names of the checks that were made."""
    rng, kind = np.random.default_rng(seed), TABLES[seed % len(TABLES)]
    game, scale = draw_game(rng), 10.0 ** rng.choice([0, -4, 5])
    offset = scale * rng.choice([0, 1e6])
    shown = disguised(game, scale, offset)
    if (nash := unless_it_warns(kg.solve, shown)) is None:
        return ["solve warned"]
    model, table, done = check_certificate(game, nash, scale), draw_table(rng, kind, nash), ["certificate"]

    if score := unless_it_warns(kg.evaluate, table, nash):
        values, constant = model.values(table), offset * game.shares @ (1 / (1 - game.discounts))
        assert (score.value + constant) / scale == pytest.approx(np.vdot(model.shares, values), abs=1e-6)
        assert score.regret / scale == pytest.approx(np.vdot(model.shares, model.best_values() - values), abs=1e-6)
    done.append("evaluate" if score else "evaluate warned")

    if (state := unless_it_warns(kg.steady_state, shown, table)) is None:
        return [*done, "steady_state warned"]
    check_certificate(game, state, scale)
    return [*done, "steady_state", *["arrival"] * check_arrival(game, table, state)]


if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        try:
            counts.update(done := check(seed))
        except AssertionError as error:
            counts.update(done := ["WRONG"])
            done.append(" ".join(str(error).split()))
        print(seed, TABLES[seed % len(TABLES)], done, flush=True)
    print(dict(counts))
    sys.exit("WRONG" in counts)
