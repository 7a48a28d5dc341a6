"""The report that sets a user's runs beside the stored ones."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from karma_experiments.output.page import Page
from karma_experiments.output.records import write_rows
from karma_experiments.output.scores import game_columns
from karma_experiments.output.tables import Table
from karma_experiments.suite.definitions import Suite
from karma_experiments.suite.figures import games_figure, profiles_figure
from karma_experiments.suite.results import THIS_RUN, result_of, stored_columns, stored_results
from karma_experiments.suite.standings import Ranking, rankings, table_by_game
from karma_experiments.sweeps import small_economies
from karma_experiments.sweeps.run_table import Record, Result, game_by_game, grouped, run_results
from karma_experiments.sweeps.runs import Run


def _with_steps(run: Run) -> Run:
    """Here the budget tells a method's runs apart, as a swept setting does in a sweep."""
    budget = f"steps={run.settings['steps']}" if "steps" in run.settings else ""
    return replace(run, variant=", ".join(part for part in (run.variant, budget) if part))


def _line(result: Result) -> dict[str, Any]:
    """Of `results.csv`."""
    return stored_columns(result) | game_columns(result.num_agents)


class SuiteReport:
    """The finished runs among the stored ones, on some tracks and games of a suite."""

    def __init__(
        self,
        suite: Suite,
        measures: Sequence[str],
        games: Sequence[str],
        finished: Sequence[tuple[Run, Record]],
        failures: Mapping[str, str],
    ) -> None:
        self._suite = suite
        self._measures = measures
        self._games = games
        self.failures = dict(failures)
        """The reason for each run that failed, or that the suite refuses."""
        self._results: list[Result] = []
        self._lines: list[dict[str, Any]] = []
        for run, record in finished:
            self._add(run, record)
        stored = [result for result in stored_results(suite) if result.game in games]
        self._variants = [result for result in stored if suite.is_variant(result.settings)]
        standard = [result for result in stored if not suite.is_variant(result.settings)]
        self._results += standard
        self._lines += map(_line, standard)
        self._rankings = list(rankings(suite, self._results, measures, games))
        self._summary = [line for ranking in self._rankings for line in ranking.lines]
        in_both_economies = [result for run, record in finished for result in run_results(_with_steps(run), record)]
        self._beside = [] if suite.finite else game_by_game(in_both_economies)

    def _add(self, run: Run, record: Record) -> None:
        try:
            result = result_of(run, record, self._suite)._replace(algorithm=run.algorithm + THIS_RUN)
        except ValueError as error:
            self.failures[f"{run}, steps={run.settings.get('steps')}"] = str(error)
            return
        infinite, *own = run_results(run, record)
        verified = {"verified": infinite.details.get("verified")}
        self._results.append(result)
        self._lines.append(_line(result) | verified | small_economies.run_columns(*own))

    def tables(self) -> list[Table]:
        return [*(ranking.table() for ranking in self._rankings), *small_economies.tables(self._beside)]

    def to_dict(self) -> dict[str, Any]:
        return {"summary": self._summary, "failures": self.failures, **small_economies.document(self._beside)}

    def _add_variants(self, page: Page) -> None:
        """A table for each set of games on which some variants all ran."""
        by_games: dict[tuple[str, ...], list[Result]] = {}
        for group in grouped(self._variants):
            by_games.setdefault(tuple(group.by_game), []).extend(group.results)
        found = [
            Ranking(self._suite, results, measure, games, "games")
            for games, results in by_games.items()
            for measure in self._measures
        ]
        tables = [ranking.table() for ranking in found if ranking.lines]
        if tables:
            page.section("Variants", "These stored runs have other settings than the defaults.")
            page.table(*tables)

    def _page(self) -> Page:
        suite = self._suite
        page = Page(f"The suite {suite.name}")
        page.section(
            "Standings",
            "A game's score is the median of its seeds. The tables give the median and the worst of those, with an "
            "interval from resampling both games and seeds. They list the methods that ran on all of their games. "
            "Compare learners at equal steps. SB3 is stable-baselines3. "
            "No stored learner was tuned on the generated games. The tuned rule was tuned on each game, with the exact "
            "model of the infinite population, for the score that its label names.",
        )
        page.table(*(ranking.table() for ranking in self._rankings))
        for table in small_economies.tables(self._beside):
            page.section("In the economy of training", "The right answer depends on the number of agents.")
            page.table(table)
        small_economies.add_reasons(page, self._beside)
        page.reasons("Failed runs", self.failures, "They are left out above.")
        for name, games in suite.by_set(self._games):
            page.section(f"Performance profiles: {name}", "Higher and further left is better.")
            figure = profiles_figure(suite, self._results, self._measures, games)
            page.figure(figure, "The share of runs that reach each score")
        page.section(
            "Every game", "A point is a run, at the budget that the legend gives. A hollow one is approximate."
        )
        for measure in self._measures:
            page.figure(games_figure(suite, self._results, measure, self._games), "The score of each run on each game")
            for _, games in suite.by_set(self._games):
                page.table(table_by_game(suite, self._results, measure, games))
        self._add_variants(page)
        return page

    def write(self, folder: Path) -> None:
        write_rows(folder / "results.csv", self._lines)
        write_rows(folder / "summary.csv", self._summary)
        self._page().write(folder / "report.html")
