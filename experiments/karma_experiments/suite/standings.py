"""Methods ranked over a set of games, each game weighing the same, and the tables that show them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from karma_experiments.game_sets import game_name
from karma_experiments.measures.traffic import efficiency_notes
from karma_experiments.output.scores import BOUNDS_NOTE, game_columns, game_note
from karma_experiments.output.tables import Table, number, span, table_of
from karma_experiments.suite.definitions import Suite
from karma_experiments.suite.results import NO_STEPS, TUNED
from karma_experiments.sweeps.run_table import Entry, Group, Result, covering, grouped
from karma_experiments.sweeps.statistics import median_interval
from karma_gym import load_game

_TILDE_NOTE = "~ rests in part on scores that are not stationary, not settled, estimated or unverified."
_EFFICIENCY_NOTE = "Efficiency is the median over games, with the lowest in brackets; a dash means that none is stored."
_FINITE_NOTE = "Each score is for the economy that the run was trained in, in the steady state."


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


def in_percent(value: float) -> str:
    """Two digits or more, down to a thousandth of a percent."""
    percent = 100 * value
    if abs(percent) < 0.1:
        return f"{percent:z.3f}"
    return f"{percent:.2f}" if percent < 9.995 else f"{percent:.0f}"


def _steps_cell(group: Group) -> str:
    budget = group.entry.budget
    if budget == NO_STEPS:
        return "-"
    return f"{group.steps:,} (tuned)" if budget == TUNED else f"{int(budget):,}"


def _first_cells(group: Group, title: str) -> dict[str, str]:
    return {title: name_of(group.entry), "what it is": group.description, "agent-steps": _steps_cell(group)}


def _efficiency_cell(line: Mapping[str, Any]) -> str:
    if line["efficiency"] is None or line["num_games"] == 1:
        return number(line["efficiency"], "z.2f")
    return f"{line['efficiency']:z.2f} ({line['lowest_efficiency']:z.2f})"


def _seeds_cell(line: Mapping[str, Any]) -> str:
    if line["budget"] == NO_STEPS and line["most_seeds"] == 1:
        return "-"
    return span((line["fewest_seeds"], line["most_seeds"]), "d")


def _game_note(groups: Sequence[Group]) -> str:
    return _FINITE_NOTE if any(group.sizes for group in groups) else game_note()


class Ranking:
    """One track on one set of games. `kind` says what the games are, such as "presets"."""

    def __init__(self, suite: Suite, results: Sequence[Result], measure: str, games: Sequence[str], kind: str) -> None:
        label = f"{len(games)} {kind}" if len(games) > 1 else games[0]
        self._title = f"{suite.tracks[measure]}, {label}"
        self._groups = ranked(results, measure, games)
        self._has_several_games = len(games) > 1
        self._has_efficiency = measure != "relative_regret"
        self._has_margins = any(group.margin for group in self._groups)
        self.lines = [{"measure": measure, "games": label, **standing(group)} for group in self._groups]

    def _cells(self, group: Group, line: Mapping[str, Any]) -> dict[str, str]:
        """A column that would say nothing is left out."""
        interval = "-" if line["low"] is None else group.interval_cell(line["low"], line["high"], in_percent)
        cells = _first_cells(group, self._title)
        cells |= {"median, %": group.cell(line["median"], in_percent), "95 % interval": interval}
        if self._has_several_games:
            cells["worst game, %"] = f"{group.cell(line['worst'], in_percent)} ({line['worst_game']})"
        if self._has_margins:
            cells["widest margin"] = f"± {in_percent(group.margin)}" if group.margin else "-"
        if self._has_efficiency:
            cells["efficiency"] = _efficiency_cell(line)
        return cells | {"seeds": _seeds_cell(line), "seconds": f"{line['seconds']:.0f}"}

    def table(self) -> Table:
        notes = [_game_note(self._groups)]
        if any(group.approximate_runs for group in self._groups):
            notes.append(_TILDE_NOTE)
        if self._has_margins or any(group.sizes for group in self._groups):
            notes.append(BOUNDS_NOTE)
        if self._has_efficiency and self._has_several_games:
            notes.append(_EFFICIENCY_NOTE)
        return table_of(map(self._cells, self._groups, self.lines), labels=2, notes=notes)


def rankings(
    suite: Suite, results: Sequence[Result], measures: Sequence[str], games: Sequence[str]
) -> Iterator[Ranking]:
    for measure in measures:
        for kind, chosen in suite.by_set(games):
            yield Ranking(suite, results, measure, chosen, kind)


def _game_cell(group: Group) -> str:
    text = group.cell(median(group), in_percent)
    efficiency = efficiencies(group)
    return f"{text} ({efficiency[0]:z.2f})" if efficiency else text


def table_by_game(suite: Suite, results: Sequence[Result], measure: str, games: Sequence[str]) -> Table:
    """A column for each game, with the median over seeds."""
    groups = ranked(results, measure, games)
    title = f"{suite.tracks[measure]}, %"
    rows = [_first_cells(group, title) | {game: _game_cell(group.on([game])) for game in games} for group in groups]
    notes = [_game_note(groups)]
    if measure != "relative_regret":
        notes.append("The population's efficiency is in brackets.")
        notes += efficiency_notes(load_game(game_name(game)) for game in games)
    return table_of(rows, labels=2, notes=notes)
