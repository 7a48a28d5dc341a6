"""`random_game`: numbered games for benchmarks.

Published results name these games by seed, so no draw here may ever change, nor the order of the draws.
"""

import random
from collections.abc import Sequence
from typing import Any

from karma_gym.game.game import Game
from karma_gym.game.limits import whole_number


class _Draws:
    """Uses only `random()`, the one stream that Python promises to keep, and no function of the maths library."""

    def __init__(self, seed: int) -> None:
        self._uniform = random.Random(seed).random

    def whole(self, low: int, high: int) -> int:
        return low + int(self._uniform() * (high - low + 1))

    def one_of(self, choices: Sequence[Any]) -> Any:
        return choices[self.whole(0, len(choices) - 1)]

    def percents(self, count: int, total: int = 100) -> list[int]:
        """Whole numbers that sum to `total`, none under about a quarter of another."""
        weights = [self.whole(25, 100) for _ in range(count)]
        parts = [total * weight // sum(weights) for weight in weights]
        return [total - sum(parts[1:]), *parts[1:]]


def _chances(percents: Sequence[int]) -> list[float]:
    return [each / 100 for each in percents]


def _costs(draws: _Draws, levels: int) -> list[int]:
    """Each level costs at least twice the last, so that it pays to save for it."""
    costs = [draws.one_of([0, 1, 1])]
    while len(costs) < levels:
        costs.append(max(2 * costs[-1], 1) + draws.whole(0, 2))
    return costs


def _spells(draws: _Draws, levels: int) -> list[list[float]]:
    """A chain that keeps its level for a while, and otherwise draws afresh."""
    staying = draws.whole(30, 70)
    fresh = draws.percents(levels, 100 - staying)
    return [_chances([each + staying * (to == now) for to, each in enumerate(fresh)]) for now in range(levels)]


def _impatience(draws: _Draws, levels: int) -> dict[str, Any]:
    """A loss may raise the urgency by one level, and a win starts it afresh."""
    rising, lost = draws.whole(30, 70), [[0] * levels for _ in range(levels)]
    for now, row in enumerate(lost):
        row[now] += 100 - rising
        row[min(now + 1, levels - 1)] += rising
    won = draws.percents(levels, 40)
    return {"won": _chances([won[0] + 60, *won[1:]]), "lost": [_chances(row) for row in lost]}


def _auction(draws: _Draws, mean_karma: int) -> dict[str, Any]:
    capacity, size = draws.whole(20, 50) / 100, draws.whole(3, 4)
    return draws.one_of(
        [
            {},
            {},
            {"receiver": "society"},
            {"receiver": "society", "min_bid": draws.whole(1, mean_karma // 2)},
            {"payment": "second_bid", "receiver": "society", "max_bid": 4 * mean_karma},
            {"participants": size, "receiver": "society"},
            {"participants": "all", "capacity": capacity, "receiver": "society"},
        ]
    )


def _markov_urgency(draws: _Draws, game: dict[str, Any]) -> str:
    process = draws.one_of([_spells, _impatience])
    game["types"][0]["urgency"] = process(draws, len(game["urgency_costs"]))
    return "Urgency that comes in spells" if process is _spells else "Urgency that rises with each loss"


def _rare_high_cost(draws: _Draws, game: dict[str, Any]) -> str:
    costs, rare = game["urgency_costs"], draws.whole(2, 8)
    costs[-1] = max(costs[-2], 1) * draws.whole(6, 15)
    urgency = _chances([*draws.percents(len(costs) - 1, 100 - rare), rare])
    game["types"] = [{"discount": draws.whole(90, 97) / 100, "urgency": urgency}]
    return "A rare, high cost"


def _patient_agents(draws: _Draws, game: dict[str, Any]) -> str:
    game["types"][0]["discount"] = draws.whole(970, 990) / 1000
    return "Patient agents"


def _several_types(draws: _Draws, game: dict[str, Any]) -> str:
    levels, count = len(game["urgency_costs"]), draws.whole(2, 3)
    game["types"] = [
        {
            "share": share,
            "discount": draws.whole(70, 96) / 100,
            "urgency": draws.one_of([_chances(draws.percents(levels)), _spells(draws, levels)]),
        }
        for share in _chances(draws.percents(count))
    ]
    return "Several types"


def _open_economy(draws: _Draws, game: dict[str, Any]) -> str:
    expiry = draws.whole(2, 10)
    if draws.whole(0, 1):
        game["currency"] = {"expiry": expiry / 100, "minting": expiry * game["mean_karma"] / 100}
        return "Karma that expires, and is minted anew"
    game["auction"] |= {"receiver": "system"}
    game["currency"] = {"expiry": expiry / 100, "minting": draws.whole(10, 20) * game["mean_karma"] / 100}
    return "Payments that are destroyed, and Karma that expires and is minted anew"


_FAMILIES = (_markov_urgency, _rare_high_cost, _patient_agents, _several_types, _open_economy)


def random_game(seed: int) -> Game:
    """The game numbered `seed`, which is the same in every release. `load_game` knows it as `"random_<seed>"`.

    Seeds 0 to 99 are for tuning, and 1000 to 1099 for reporting. Five families take turns: Markov urgency,
    a rare high cost, patient agents, several types, and an open economy.
    """
    seed = whole_number("seed", seed, 0, 2**32 - 1)
    draws = _Draws(seed)
    levels, mean_karma = draws.whole(2, 4), draws.whole(4, 10)
    game = {
        "name": f"random_{seed}",
        "mean_karma": mean_karma,
        "urgency_costs": _costs(draws, levels),
        "types": [{"discount": draws.whole(75, 95) / 100, "urgency": _chances(draws.percents(levels))}],
        "auction": _auction(draws, mean_karma),
    }
    game["description"] = _FAMILIES[seed % len(_FAMILIES)](draws, game)
    return Game.parse(game, f"random game {seed}")
