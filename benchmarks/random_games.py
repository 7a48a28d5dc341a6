"""Seeded random games from across the design space, for the solver's benchmark and the property tests."""

from typing import Any

import numpy as np

from karma_gym.game.game import Game
from karma_gym.game.loading import load_game

FIRST_OPEN = 200


def _pick(rng: np.random.Generator, odds: dict[Any, float]) -> Any:
    weights = np.array(list(odds.values()), dtype=float)
    return list(odds)[rng.choice(len(odds), p=weights / weights.sum())]


def _log_uniform(rng: np.random.Generator, low: float, high: float, size: int | None = None) -> Any:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def _agent_type(rng: np.random.Generator, levels: int, share: float) -> dict[str, Any]:
    def matrix() -> list[list[float]]:
        return rng.dirichlet(np.ones(levels), levels).tolist()

    processes = {"fresh": matrix()[0], "markov": matrix(), "outcome": {"won": matrix(), "lost": matrix()}}
    discount = _pick(rng, {0.0: 1, 0.99: 1, rng.uniform(0, 0.99): 9, rng.uniform(0.8, 0.99): 9})
    return {
        "discount": discount,
        "share": share,
        "urgency": processes[_pick(rng, {"fresh": 2, "markov": 1, "outcome": 1})],
        "weight": rng.uniform(0.5, 2),
    }


def _auction(rng: np.random.Generator, mean_karma: float) -> dict[str, Any]:
    size = _pick(rng, {2: 10, 3: 3, 4: 2, 8: 2, "all": 3})
    receivers = {"peer": 5 * (size != "all"), "society": 3, "society_weighted": 1, "lottery": 1}
    auction = {
        "participants": size,
        "receiver": _pick(rng, receivers),
        "payment": _pick(rng, {"own_bid": 10, "second_bid": 4, "difference": 3, "fixed": 2, "none": 1}),
        "bidding": _pick(rng, {"auction": 8, "fixed_price": 1, "yes_no": 1}),
        "participation": _pick(rng, {1.0: 4, rng.uniform(0.1, 1): 1}),
    }
    if size == "all":
        auction["capacity"] = rng.uniform(0.1, 0.8)
    else:
        most = min(size - 1, 2) if auction["receiver"] == "peer" else size - 1
        auction["winners"] = _pick(rng, {1: 1, int(rng.integers(most)) + 1: 1})
        if auction["winners"] == 1:
            auction["allocation"] = _pick(rng, {"highest": 9, "second_highest": 1})
    if auction["bidding"] != "auction" or auction["payment"] == "fixed":
        auction["price"] = int(rng.integers(1, max(mean_karma, 1) + 1))
    else:
        auction["min_bid"] = _pick(rng, {0: 3, _pick(rng, {1: 1, rng.uniform(0, mean_karma): 2}): 1})
        if rng.random() < 0.15:
            auction["max_bid"] = int(mean_karma * rng.uniform(1, 2)) + 1
    return auction


def _opened(rng: np.random.Generator, game: Game) -> Game:
    """The game with expiry and minting, which alone would hold about its mean Karma, and perhaps a sink too."""
    expiry = _log_uniform(rng, 0.01, 0.3)
    return game.replace(
        auction={"receiver": _pick(rng, {game.auction.receiver: 1, "system": 1})}
        if not game.currency.payment_tax
        else {},
        currency={"expiry": expiry, "minting": expiry * game.mean_karma * rng.uniform(0.5, 1.2)},
    )


def random_game(seed: int, *, max_karma: float = 30, max_levels: int = 10, closed: bool = False) -> Game:
    """A game that the theory covers, with every setting drawn from `seed`. From `FIRST_OPEN` on it may be open."""
    rng = np.random.default_rng(seed)
    levels, mean_karma = int(rng.integers(2, max_levels + 1)), float(_log_uniform(rng, 1, max_karma))
    mean_karma = _pick(rng, {round(mean_karma): 1, mean_karma: 1})
    spread = _pick(rng, {"whole range": 1, "within 30 times": 3})
    unit = _log_uniform(rng, 1e-3, 1e3 / 30)
    costs = _log_uniform(rng, *((1e-3, 1e3) if spread == "whole range" else (unit, 30 * unit)), levels)
    types = [_agent_type(rng, levels, share) for share in rng.dirichlet([3] * int(rng.integers(1, 4)))]
    if rng.random() < 0.15:
        types[0]["winning_costs"] = np.sort(costs) * rng.uniform(0, 0.5)
    auction = _auction(rng, mean_karma)
    currency = {
        "cap": _pick(rng, {None: 4, int(mean_karma * rng.uniform(1.5, 4)) + 1: 1}),
        "property_tax": _pick(rng, {0: 6, rng.uniform(0.01, 0.2): 1}),
        "payment_tax": _pick(rng, {0: 5, rng.uniform(0.05, 0.5): auction["receiver"] == "peer"}),
        "payout": _pick(rng, {"equal": 3, "lottery": 1}),
        "endowment": _pick(rng, {"equal": 3, "weighted": 1, "random": 1}),
    }
    settings = {"mean_karma": mean_karma, "urgency_costs": np.sort(costs), "types": types}
    game = load_game({"name": f"random {seed}", **settings, "auction": auction, "currency": currency})
    return _opened(rng, game) if seed >= FIRST_OPEN and not closed else game
