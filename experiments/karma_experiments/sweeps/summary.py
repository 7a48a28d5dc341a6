"""A sweep's results over seeds: tables, learning curves and the report."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from karma_agents.heuristics import heuristics
from karma_agents.scores import score
from karma_experiments.curves import main_measure
from karma_experiments.output.page import Page
from karma_experiments.output.records import write_rows
from karma_experiments.output.tables import Table, percent
from karma_experiments.plots.labels import literal
from karma_experiments.plots.learning import MEASURES, Curve, plot_curves
from karma_experiments.plots.style import legend_below, panels
from karma_experiments.sweeps.runs import Run
from karma_experiments.sweeps.statistics import estimate

Record = dict[str, Any]

ALL_GAMES = "(all games)"


def doubt(scores: Mapping[str, Any], measure: str) -> str:
    """Why the figure `measure` among `scores` is not exact, or nothing if it is."""
    reasons = {
        # Regret is that of one agent among Nash bidders, whatever a whole population of them would do.
        "its population has no stationary distribution": measure != "relative_regret"
        and not scores.get("stationary", True),
        "its score has not settled": not scores.get("settled", True),
        "its score is estimated": scores.get("estimated", False),
    }
    return ", and ".join(reason for reason, holds in reasons.items() if holds)


def _curve_rows(record: Record) -> list[Record]:
    """The last row is the final policy, so whatever puts that score in doubt holds for it too."""
    *earlier, last = record["curve"]
    return [*earlier, record["score"] | last]


def _marked(approximate: Any, text: str) -> str:
    return f"~{text}" if approximate else text


class Method(NamedTuple):
    algorithm: str
    mode: str
    settings: str

    def __str__(self) -> str:
        return ", ".join(part for part in self if part and part != "join")


class Summary:
    """The finished runs of a sweep, grouped by method and game, and its failures."""

    def __init__(self, finished: Sequence[tuple[Run, Record]], failures: dict[str, str]) -> None:
        self._finished, self._failures = finished, failures
        self._groups: dict[Method, dict[str, list[Record]]] = defaultdict(lambda: defaultdict(list))
        for run, record in finished:
            self._groups[Method(run.algorithm, run.mode, run.variant)][str(run.game.name)].append(record)
        doubts = {str(run): doubt(record["score"], main_measure(run.mode)) for run, record in finished}
        self._approximate = {run: reason for run, reason in doubts.items() if reason}
        games = {str(run.game.name): run.game for run, _ in finished}
        self._heuristics = {
            name: {rule: score(table, game).to_dict() for rule, table in heuristics(game).items()}
            for name, game in games.items()
        }
        self.rows = [
            self._row(method, [game]) for game in games for method, by_game in self._groups.items() if game in by_game
        ]
        self.rows += [
            self._row(method, list(games)) for method, by_game in self._groups.items() if len(by_game) == len(games) > 1
        ]

    def _best_heuristic(self, game: str, measure: str) -> tuple[float, bool]:
        """The least score of any heuristic, and whether it is approximate."""
        best = min(self._heuristics[game].values(), key=lambda scores: scores[measure])
        return best[measure], bool(doubt(best, measure))

    def _row(self, method: Method, games: list[str]) -> dict[str, Any]:
        strata, measure = [self._groups[method][game] for game in games], main_measure(method.mode)
        records = [record for stratum in strata for record in stratum]
        heuristic, in_doubt = self._best_heuristic(games[0], measure) if len(games) == 1 else (None, None)
        return {
            "game": games[0] if len(games) == 1 else ALL_GAMES,
            **method._asdict(),
            "measure": measure,
            **estimate([[record["score"][measure] for record in stratum] for stratum in strata])._asdict(),
            "best_heuristic": heuristic,
            "runs": len(records),
            "steps": max(record["steps"] for record in records),
            "approximate_runs": sum(bool(doubt(record["score"], measure)) for record in records),
            "best_heuristic_approximate": in_doubt,
        }

    def table(self) -> Table:
        rows = [
            [
                row["game"],
                str(Method(row["algorithm"], row["mode"], row["settings"])),
                _marked(row["approximate_runs"], percent(row["iqm"])),
                _marked(row["approximate_runs"], f"{percent(row['low']).removesuffix(' %')} to {percent(row['high'])}"),
                _marked(row["approximate_runs"], percent(row["median"])),
                _marked(row["best_heuristic_approximate"], percent(row["best_heuristic"], 2)),
                str(row["runs"]) + (f" ({row['approximate_runs']} ~)" if row["approximate_runs"] else ""),
                f"{row['steps']:,}",
            ]
            for row in self.rows
        ]
        header = ["game", "method", "IQM", "95 % interval", "median", "best heuristic", "runs", "steps"]
        marks = any(row["approximate_runs"] or row["best_heuristic_approximate"] for row in self.rows)
        footnote = "~ rests on an approximate score: one that is not stationary, has not settled, or is estimated."
        return Table(header, rows, 2, footnote if marks else "")

    def to_dict(self) -> dict[str, Any]:
        return {"summary": self.rows, "failures": self._failures, "approximate": self._approximate}

    def _curves(self, game: str, measure: str) -> dict[str, Curve]:
        curves = {}
        for method, by_game in self._groups.items():
            records = by_game.get(game, [])
            if records and (measure == "relative_regret") == (method.mode == "join"):
                # A user's algorithm may take its snapshots at other steps in each run.
                points = [
                    np.array([(row["steps"], row[measure]) for row in each["curve"]], dtype=float).T for each in records
                ]
                found = estimate([[np.interp(points[0][0], *each) for each in points]])
                in_doubt = [
                    np.interp(points[0][0], steps, [bool(doubt(row, measure)) for row in _curve_rows(each)])
                    for (steps, _), each in zip(points, records, strict=True)
                ]
                band = np.array([found.low, found.high])
                curves[str(method)] = Curve(points[0][0], found.iqm, band, np.any(in_doubt, axis=0))
        return curves

    def _figure(self, measure: str) -> Figure | None:
        by_game = {game: curves for game in self._heuristics if (curves := self._curves(game, measure))}
        if not by_game:
            return None
        figure, axes = panels(len(by_game), 3, (7.5, 4.2) if len(by_game) == 1 else (3.9, 3.6))
        for ax, (game, curves) in zip(axes, by_game.items(), strict=True):
            references = {}
            if measure.startswith("relative"):
                value, in_doubt = self._best_heuristic(game, measure)
                references["best heuristic" + (" (approximate)" if in_doubt else "")] = value
            plot_curves(ax, measure, curves, references)
            ax.set_title(literal(game))
        # Colours follow the order of the methods, so one legend serves only if no game lacks a method.
        alike = len({tuple(ax.get_legend_handles_labels()[1]) for ax in axes}) == 1
        if alike:
            legend_below(figure, axes[0])
        for ax in [] if alike else axes:
            ax.legend(frameon=False, fontsize="small")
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
        if self._approximate:
            page.section("Approximate scores", "These runs count in the figures that have a tilde.")
            page.table(Table(["run", "reason"], list(self._approximate.items()), 2))
        if self._failures:
            page.section("Failed runs", "They are left out above. The same command tries them again.")
            page.table(Table(["run", "reason"], list(self._failures.items()), 2))
        for measure, label in MEASURES.items():
            if figure := self._figure(measure):
                page.section(f"During training: {label}", "A hollow point rests on an approximate score.")
                page.figure(figure, f"Learning curves of {label}")
        return page

    def write(self, folder: Path, title: str, description: str) -> None:
        results, curves = [], []
        for run, record in self._finished:
            labels = {
                "game": run.game.name,
                "algorithm": run.algorithm,
                "mode": run.mode,
                "settings": run.variant,
                "seed": run.seed,
            }
            results.append(
                labels | {"steps": record["steps"], **record["score"], "approximate": str(run) in self._approximate}
            )
            curves += [
                labels | row | {"approximate": bool(doubt(scores, main_measure(run.mode)))}
                for row, scores in zip(record["curve"], _curve_rows(record), strict=True)
            ]
        page = self._page(title, description)
        write_rows(folder / "results.csv", results)
        write_rows(folder / "curves.csv", curves)
        write_rows(folder / "summary.csv", self.rows)
        page.write(folder / "report.html")
