"""A sweep's results over seeds: tables, learning curves and the report."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from karma_agents.baselines.registry import HEURISTICS, TUNED_RULE_NOTE, baseline, baseline_label
from karma_experiments.measures.curves import main_measure, scores_on_track
from karma_experiments.measures.flags import flagged, is_approximate
from karma_experiments.measures.traffic import efficiency_notes
from karma_experiments.output.page import Page
from karma_experiments.output.records import write_rows
from karma_experiments.output.scores import game_columns, game_in_words, game_note
from karma_experiments.output.tables import Table, percent, table_of
from karma_experiments.plots.labels import literal
from karma_experiments.plots.learning import MEASURES, Curve, plot_curves
from karma_experiments.plots.style import legend_below, panels
from karma_experiments.sweeps import small_economies
from karma_experiments.sweeps.run_table import (
    Group,
    Record,
    Result,
    covering,
    doubts,
    game_by_game,
    grouped,
    run_results,
)
from karma_experiments.sweeps.runs import Run
from karma_experiments.sweeps.statistics import averages
from karma_gym import Game
from karma_gym.nash.references import reference_equilibrium

ALL_GAMES = "(all games)"
_FLAG_NOTE = (
    "~ rests on an approximate score: one that is not stationary, has not settled, is estimated, or is unverified."
)


def _baselines(game: Game, measure: str) -> dict[str, tuple[float, bool]]:
    """The two baselines that are shown beside the learners, each with its score and whether that is approximate."""
    nash = reference_equilibrium(game)

    def scored(rule: str) -> tuple[float, bool]:
        scores = scores_on_track(baseline(rule, nash, measure), measure, nash)
        return scores[measure], is_approximate(scores, measure)

    return {"best heuristic": min(map(scored, HEURISTICS)), "tuned_rule": scored("tuned_rule")}


def _curve_flags(result: Result, measure: str) -> list[bool]:
    """Which points of a run's curve are approximate. The last is the final policy, so it has that score's flags."""
    *earlier, last = result.curve
    return [is_approximate(row, measure) for row in (*earlier, {**result.details, **last})]


def _curve_over_seeds(results: Sequence[Result], measure: str) -> Curve:
    """At the first run's steps, since a user's algorithm may take its snapshots at other steps in each run."""
    common_steps = np.array([row["steps"] for row in results[0].curve], dtype=float)
    values = []
    flags = []
    for result in results:
        steps, scores = np.array([(row["steps"], row[measure]) for row in result.curve], dtype=float).T
        values.append(np.interp(common_steps, steps, scores))
        flags.append(np.interp(common_steps, steps, _curve_flags(result, measure)))
    found = averages([values])
    return Curve(common_steps, found.iqm, band=np.array([found.low, found.high]), approximate=np.any(flags, axis=0))


def _cells(group: Group, line: Mapping[str, Any], measures: Sequence[str]) -> dict[str, str]:
    """A line of the summary as the table shows it. The tuned rule has a column for each of the measures."""
    infinite = group.in_infinite_game()
    tuned = flagged(percent(line["tuned_rule"], 2), line["tuned_rule_approximate"])
    return {
        "game": line["game"],
        "method": str(group.entry.method),
        "what it is": group.description,
        "IQM": infinite.cell(line["iqm"]),
        "95 % interval": infinite.interval_cell(line["low"], line["high"]),
        "median": infinite.cell(line["median"]),
        "best heuristic": flagged(percent(line["best_heuristic"], 2), line["best_heuristic_approximate"]),
        **{baseline_label("tuned_rule", each): tuned if each == line["measure"] else "-" for each in measures},
        "runs": f"{line['runs']} ({line['approximate_runs']} ~)" if line["approximate_runs"] else str(line["runs"]),
        "steps": f"{line['steps']:,}",
        **small_economies.cells(group, line),
    }


class Summary:
    """The finished runs of a sweep, grouped by method and game, and its failures."""

    def __init__(self, finished: Sequence[tuple[Run, Record]], failures: dict[str, str]) -> None:
        self._finished = finished
        self._failures = failures
        self._games = {str(run.game.name): run.game for run, _ in finished}
        measures = {main_measure(run.mode) for run, _ in finished}
        self._baselines = {
            (name, measure): _baselines(game, measure) for name, game in self._games.items() for measure in measures
        }
        results = [result for run, record in finished for result in run_results(run, record)]
        infinite = [result for result in results if result.num_agents is None]
        self._approximate = doubts(infinite)
        self._by_game = game_by_game(results)
        over_all_games = covering(grouped(infinite), list(self._games)) if len(self._games) > 1 else []
        self._lines = {group: self._line(group) for group in (*self._by_game, *over_all_games)}
        self.rows = list(self._lines.values())

    def _line(self, group: Group) -> dict[str, Any]:
        """Of `summary.csv`."""
        infinite = group.in_infinite_game()
        game, *other_games = group.by_game
        baselines = {} if other_games else self._baselines[game, group.entry.measure]
        heuristic, heuristic_approximate = baselines.get("best heuristic", (None, None))
        tuned, tuned_approximate = baselines.get("tuned_rule", (None, None))
        return {
            "game": ALL_GAMES if other_games else game,
            **group.entry.method._asdict(),
            "measure": group.entry.measure,
            **averages(infinite.scores)._asdict(),
            "best_heuristic": heuristic,
            "runs": len(infinite.results),
            "steps": infinite.steps,
            "approximate_runs": infinite.approximate_runs,
            "best_heuristic_approximate": heuristic_approximate,
            "tuned_rule": tuned,
            "tuned_rule_approximate": tuned_approximate,
            "unverified_runs": sum(not result.details.get("verified", True) for result in infinite.results),
            **game_columns(),
            **small_economies.group_columns(group),
        }

    def table(self) -> Table:
        measures = list(dict.fromkeys(line["measure"] for line in self.rows))
        rows = [_cells(group, line, measures) for group, line in self._lines.items()]
        notes = [game_note()]
        if any(cell.startswith("~") for row in rows for cell in row.values()):
            notes.append(_FLAG_NOTE)
        notes.append(TUNED_RULE_NOTE.format("score that its label names"))
        return table_of(rows, labels=3, notes=[*notes, *small_economies.notes(self._by_game)])

    def to_dict(self) -> dict[str, Any]:
        document = {"summary": self.rows, "failures": self._failures, "approximate": self._approximate}
        return document | small_economies.document(self._by_game)

    def _baseline_levels(self, game: str, measure: str) -> dict[str, float]:
        levels = {}
        for name, (score, approximate) in self._baselines.get((game, measure), {}).items():
            label = baseline_label(name, measure)
            levels[f"{label} (approximate)" if approximate else label] = score
        return levels

    def _figure(self, measure: str) -> Figure | None:
        """Those who join Nash are followed by regret alone, and the others by every measure but regret."""
        by_game: dict[str, dict[str, Curve]] = {}
        for group in self._by_game:
            if (measure == "relative_regret") == (group.entry.mode == "join"):
                (game,) = group.by_game
                curve = _curve_over_seeds(group.in_infinite_game().results, measure)
                by_game.setdefault(game, {})[str(group.entry.method)] = curve
        if not by_game:
            return None
        panel_size = (7.5, 4.2) if len(by_game) == 1 else (3.9, 3.6)
        figure, axes = panels(len(by_game), 3, panel_size)
        for ax, (game, curves) in zip(axes, by_game.items(), strict=True):
            plot_curves(ax, measure, curves, self._baseline_levels(game, measure))
            ax.set_title(literal(game))
        legend_below(figure, axes)
        return figure

    def _page(self, title: str, description: str) -> Page:
        page = Page(f"Sweep: {title}")
        page.text(description)
        page.section(
            "Results",
            "The score is relative regret for a learner that joins Nash, and relative exploitability for a population "
            "that learns from scratch. IQM is the mean of the middle half of the runs. Intervals and bands come from "
            "resampling the seeds of each game, and tend to be too narrow with fewer than ten.",
        )
        page.table(self.table())
        page.reasons("Approximate scores", self._approximate, "These runs count in the figures that have a tilde.")
        small_economies.add_reasons(page, self._by_game)
        page.reasons("Failed runs", self._failures, "They are left out above. The same command tries them again.")
        for measure, label in MEASURES.items():
            figure = self._figure(measure)
            if figure is not None:
                text = f"The curves are for {game_in_words()}. A hollow point rests on an approximate score."
                page.section(f"During training: {label}", text)
                for note in efficiency_notes(self._games.values()) if measure == "efficiency" else ():
                    page.text(note)
                page.figure(figure, f"Learning curves of {label}")
        return page

    def write(self, folder: Path, title: str, description: str) -> None:
        results = []
        curves = []
        for run, record in self._finished:
            infinite, *own = run_results(run, record)
            labels = {"game": infinite.game, **run.method._asdict(), "seed": run.seed}
            scores = {"steps": infinite.steps, **infinite.details, "approximate": infinite.approximate}
            results.append(labels | scores | game_columns() | small_economies.run_columns(*own))
            flags = _curve_flags(infinite, infinite.entry.measure)
            for row, flag in zip(infinite.curve, flags, strict=True):
                curves.append({**labels, **row, "approximate": flag, **game_columns()})
        page = self._page(title, description)
        write_rows(folder / "results.csv", results)
        write_rows(folder / "curves.csv", curves)
        write_rows(folder / "summary.csv", self.rows)
        page.write(folder / "report.html")
