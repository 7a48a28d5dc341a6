"""The table of runs behind the reports of sweeps and suites. A row is one run's score in one economy."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from karma_agents.training.algorithms import ALGORITHMS
from karma_experiments.measures.curves import main_measure, small_size
from karma_experiments.measures.flags import flagged, is_approximate, why_approximate
from karma_experiments.output.tables import percent
from karma_experiments.sweeps.runs import Method, Run
from karma_gym.arrays import Floats

Record = dict[str, Any]
"""What is stored of a finished run."""

_NOT_STORED = "it was stored by a release that did not compute it; delete the run's .json file to do the run again"


class Entry(NamedTuple):
    """A method at one budget. Its runs are summarised together."""

    algorithm: str
    mode: str
    settings: str
    budget: str

    @property
    def method(self) -> Method:
        return Method(self.algorithm, self.mode, self.settings)

    @property
    def measure(self) -> str:
        return main_measure(self.mode)


class Result(NamedTuple):
    """A row of the table. The suites store its fields up to `efficiency`."""

    game: str
    algorithm: str
    mode: str
    settings: str
    """Those that set it apart from the algorithm's other runs."""
    budget: str
    """In a suite, a number of agent-steps, "tuned" for the algorithm's own length, or "none" for a rule."""
    seed: int
    steps: int
    seconds: float
    """Of processor time, for training."""
    score: float
    """Relative regret in the mode "join", and otherwise relative exploitability. It is NaN if there is none."""
    approximate: bool
    margin: float = 0.0
    """Half the width of the score's 95 % interval, if it was sampled."""
    num_agents: int | None = None
    """The size of the economy that the score is for, or None for the infinite game. Among n it is a lower bound."""
    efficiency: float | None = None
    """Of the population. It is None in the mode "join", and for the runs that were stored without it."""
    description: str = ""
    """Whose algorithm it is, such as "ours, linear"."""
    run: str = ""
    """The run's name in messages."""
    details: Mapping[str, Any] = {}
    """Every figure and flag of the score, as the run's record has them."""
    curve: Sequence[Mapping[str, Any]] = ()
    """The steps and scores of each snapshot. They are always for the infinite game."""
    error: str = ""
    """Why the run has no score in this economy."""

    @property
    def entry(self) -> Entry:
        return Entry(self.algorithm, self.mode, self.settings, self.budget)

    @property
    def identity(self) -> tuple[Any, ...]:
        """What tells its run from every other."""
        return self.game, *self.entry, self.seed


def description_of(algorithm: str) -> str:
    """Of a built-in learner or baseline."""
    return ALGORITHMS[algorithm].description if algorithm in ALGORITHMS else "baseline"


def _result(run: Run, record: Record, scores: Mapping[str, Any], num_agents: int | None) -> Result:
    measure = main_measure(run.mode)
    return Result(
        str(run.game.name),
        *run.method,
        budget="",
        seed=run.seed,
        steps=record["steps"],
        seconds=record["cpu_seconds" if "cpu_seconds" in record else "seconds"],
        score=math.nan if scores.get(measure) is None else scores[measure],
        approximate=is_approximate(scores, measure),
        margin=scores.get(f"{measure}_margin") or 0.0,
        num_agents=num_agents,
        efficiency=None if run.mode == "join" else scores.get("efficiency"),
        description="yours" if run.function else description_of(run.algorithm),
        run=str(run),
        details=scores,
    )


def run_results(run: Run, record: Record) -> Iterator[Result]:
    """A run's row for the infinite game, and then one for the economy that it was trained in, if that is small."""
    yield _result(run, record, record["score"], None)._replace(curve=record["curve"])
    size = small_size(run.settings)
    if size is None:
        return
    scores = record.get("finite_score")
    if isinstance(scores, dict) and isinstance(scores.get(main_measure(run.mode)), int | float):
        yield _result(run, record, scores, size)
    else:
        yield _result(run, record, {}, size)._replace(error=str(record.get("finite_score_error", _NOT_STORED)))


def doubts(results: Iterable[Result]) -> dict[str, str]:
    """Why each of the approximate scores is so, by the name of its run."""
    return {each.run: why_approximate(each.details, each.entry.measure) for each in results if each.approximate}


@dataclass(frozen=True, eq=False)
class Group:
    """The rows of one entry, by game."""

    entry: Entry
    by_game: dict[str, list[Result]]

    @property
    def results(self) -> list[Result]:
        return [result for results in self.by_game.values() for result in results]

    @property
    def scores(self) -> list[Floats]:
        """An array for each game."""
        return [np.array([result.score for result in results]) for results in self.by_game.values()]

    @property
    def description(self) -> str:
        return self.results[0].description

    @property
    def steps(self) -> int:
        return max(result.steps for result in self.results)

    @property
    def approximate_runs(self) -> int:
        return sum(result.approximate for result in self.results)

    @property
    def margin(self) -> float:
        """The widest of any run."""
        return max(result.margin for result in self.results)

    @property
    def sizes(self) -> list[int]:
        """Those of the finite economies that the scores are for, in rising order."""
        return sorted({result.num_agents for result in self.results if result.num_agents is not None})

    def on(self, games: Iterable[str]) -> "Group":
        return Group(self.entry, {game: self.by_game[game] for game in games})

    def _where(self, is_kept: Callable[[Result], bool]) -> "Group":
        return Group(self.entry, {game: list(filter(is_kept, results)) for game, results in self.by_game.items()})

    def in_infinite_game(self) -> "Group":
        return self._where(lambda result: result.num_agents is None)

    def in_own_economy(self) -> "Group":
        return self._where(lambda result: result.num_agents is not None and not result.error)

    def flagged(self, text: str) -> str:
        return flagged(text, self.approximate_runs > 0)

    def cell(self, value: float, form: Callable[[float], str] = percent) -> str:
        """An average of the scores, with ≥ if they are lower bounds, and a tilde if any is approximate."""
        return self.flagged(f"≥ {form(value)}" if self.sizes else form(value))

    def interval_cell(self, low: float, high: float, form: Callable[[float], str] = percent) -> str:
        return self.flagged(f"{form(low).removesuffix(' %')} to {form(high)}")


def grouped(results: Iterable[Result]) -> list[Group]:
    found: dict[Entry, dict[str, list[Result]]] = {}
    for result in results:
        by_game = found.setdefault(result.entry, {})
        by_game.setdefault(result.game, []).append(result)
    return [Group(entry, by_game) for entry, by_game in found.items()]


def covering(groups: Iterable[Group], games: Sequence[str]) -> list[Group]:
    """Those that ran on all of `games`, with those games alone. Figures over different games would not compare."""
    return [group.on(games) for group in groups if set(games) <= set(group.by_game)]


def game_by_game(results: Sequence[Result]) -> list[Group]:
    """A group for each game and entry."""
    games = dict.fromkeys(result.game for result in results)
    groups = grouped(results)
    return [group for game in games for group in covering(groups, [game])]
