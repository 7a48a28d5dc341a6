"""Methods ranked over a set of games, each game weighing the same."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from karma_experiments.output.scores import game_columns
from karma_experiments.sweeps.run_table import Entry, Group, Result, covering, grouped
from karma_experiments.sweeps.statistics import median_interval


def name_of(entry: Entry) -> str:
    """Each track has its own table, so its usual mode is left out."""
    name = str(entry.method).replace(", self_play", "", 1)
    return name.replace("nash", "nash (infinite game)", 1) if entry.algorithm == "nash" else name


def on_track(results: Iterable[Result], measure: str) -> list[Group]:
    return [group for group in grouped(results) if group.entry.measure == measure]


def game_medians(group: Group) -> dict[str, float]:
    """A game's score is the median of its seeds."""
    return {game: float(np.median(scores)) for game, scores in zip(group.by_game, group.scores, strict=True)}


def median(group: Group) -> float:
    return float(np.median(list(game_medians(group).values())))


def ranked(results: Iterable[Result], measure: str, games: Sequence[str]) -> list[Group]:
    """The entries that ran on all of `games`, least median first."""
    return sorted(covering(on_track(results, measure), games), key=median)


def efficiencies(group: Group) -> list[float]:
    """The median of each game; none unless every run has an efficiency."""
    by_game = [np.array([result.efficiency for result in results], dtype=float) for results in group.by_game.values()]
    medians = [float(np.median(each)) for each in by_game]
    return [] if np.isnan(medians).any() else medians


def _game_columns(sizes: Sequence[int]) -> dict[str, Any]:
    """The game that the scores are for. The games of one group may have several sizes."""
    if len(sizes) > 1:
        return game_columns() | {"population": f"{sizes[0]} to {sizes[-1]}"}
    return game_columns(sizes[0] if sizes else None)


def standing(group: Group) -> dict[str, Any]:
    """A line of `summary.csv`."""
    medians = game_medians(group)
    seeds = [len(results) for results in group.by_game.values()]
    low, high = median_interval(group.scores) if len(group.results) > 1 else (None, None)
    efficiency = efficiencies(group)
    return {
        **group.entry._asdict(),
        "median": median(group),
        "low": low,
        "high": high,
        "worst": max(medians.values()),
        "worst_game": max(medians, key=medians.__getitem__),
        "num_games": len(medians),
        "fewest_seeds": min(seeds),
        "most_seeds": max(seeds),
        "steps": group.steps,
        "seconds": float(np.median([result.seconds for result in group.results])),
        "approximate_runs": group.approximate_runs,
        "margin": group.margin,
        "lower_bound": bool(group.sizes),
        "efficiency": float(np.median(efficiency)) if efficiency else None,
        "lowest_efficiency": min(efficiency, default=None),
        **_game_columns(group.sizes),
    }
