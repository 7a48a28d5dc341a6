"""`explore`, and the files that it writes."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, Literal, get_args

from karma_experiments.exploration.designs import FIGURES, checked_axes, designs_of, neighbours
from karma_experiments.exploration.results import Exploration
from karma_experiments.exploration.solving import searched, solutions
from karma_experiments.output.folders import RunFolder, run_folder
from karma_experiments.output.records import to_json, write_rows
from karma_experiments.process_pool import usable_cores
from karma_gym import ConvergenceWarning, load_game
from karma_gym.files.atomic import PathLike, write_text
from karma_gym.files.settings import suggest
from karma_gym.game.limits import whole_number
from karma_gym.game.loading import GameLike
from karma_gym.nash.solver import checked_budget

FILES = ("report.html", "results.csv", "best.json", "equilibrium.npz")

SearchedDesigns = Literal["leaders", "all", "none"]
"""Which designs are searched for other equilibria."""


class Explorer:
    """A checked request. Nothing is solved or written until it is asked to."""

    def __init__(
        self,
        game: GameLike,
        vary: Mapping[str, Iterable[Any]],
        best_by: str,
        workers: int | None,
        time_limit: float,
        search: SearchedDesigns,
    ) -> None:
        if search not in get_args(SearchedDesigns):
            raise ValueError(f"search = {search!r}: must be one of {', '.join(get_args(SearchedDesigns))}")
        if best_by not in FIGURES:
            raise ValueError(f"best_by = {best_by!r} is unknown; {suggest(str(best_by), list(FIGURES))}")
        checked_budget(time_limit=time_limit)  # A bad limit is refused here, and not by each design in turn.
        self._workers = usable_cores() if workers is None else whole_number("workers", workers, 1, 1024)
        self._game = load_game(game)
        if self._game.is_informed:
            raise ValueError(f"explore is for blind agents, and this game has observes = {self._game.observes}")
        self._best_by = best_by
        self._time_limit = time_limit
        self._search = search
        self._axes = checked_axes(self._game, vary)
        self._designs = designs_of(self._game, self._axes)
        if best_by not in self._so_far().figures:
            needed = "options" if best_by == "social_cost" else "an auction"
            raise ValueError(f"best_by = {best_by!r} is for games with {needed}, and no design here is one")

    def _so_far(self) -> Exploration:
        return Exploration(self._game, self._axes, self._designs, self._best_by)

    def solve(self, progress: Callable[[int, int], object] | None) -> Exploration:
        results = solutions(
            self._designs, neighbours(self._axes), self._workers, self._time_limit, self._search == "all"
        )
        with closing(results):
            for count, (index, design) in enumerate(results, 1):
                self._designs[index] = design
                if progress is not None:
                    progress(count, len(self._designs))
        if self._search == "leaders":
            solved = self._so_far()
            for design in filter(None, (solved.best, solved.runner_up)):
                self._designs[self._designs.index(design)] = searched(design, self._time_limit)
        return self._so_far()

    def solve_into(
        self, folder: RunFolder, progress: Callable[[int, int], object] | None
    ) -> tuple[Exploration, dict[str, Any]]:
        """Solve, and write the files. Also returns the folder's record."""
        try:
            found = self.solve(progress)
        except BaseException:
            if any(design.certified for design in self._designs):
                with suppress(OSError):  # The best so far may not be the best, so none is named.
                    write_rows(folder.draft / "results.csv", [row | {"best": None} for row in self._so_far().rows()])
            raise
        _write(found, folder.draft)
        rows = found.rows()
        results = {
            "game": found.game.to_dict(),
            "settings": {"best_by": found.best_by, "time_limit": self._time_limit, "search": self._search},
            "varied": list(found.varied),
            "best": next((row for row in rows if row["best"]), None),
            "lead_within_range": found.close_rival is not None,
            "designs": rows,
        }
        return found, folder.record("explore", results)


def _write(found: Exploration, folder: Path) -> None:
    from karma_experiments.exploration.report import report  # matplotlib is slow to import.

    write_rows(folder / "results.csv", found.rows())
    if found.best and found.best.equilibrium:
        found.best.equilibrium.save(folder / "equilibrium.npz")
        write_text(folder / "best.json", to_json(found.best.equilibrium.game.to_dict()) + "\n")
    report(found).write(folder / "report.html")


def explore(
    game: GameLike,
    vary: Mapping[str, Iterable[Any]],
    *,
    best_by: str = "mean_cost",
    out: PathLike | None = None,
    workers: int | None = None,
    time_limit: float = 120.0,
    progress: Callable[[int, int], object] | None = None,
    search: SearchedDesigns = "leaders",
) -> Exploration:
    """Solve a game for every combination of some settings, and find the best design.

    A design that cannot be solved or certified is marked, and is never the best. A `ConvergenceWarning` counts them.

    Args:
        vary: The values of each key, as in `{"mean_karma": [2, 4, 8], "auction.min_bid": [0, 2]}`.
        best_by: The lowest "mean_cost", "karma_gini" or "social_cost", or the highest "efficiency" or "access_share".
        out: A folder for the report and the CSV. Without it, nothing is written.
        workers: The most processes to use; by default one for each core. The results do not depend on it.
        time_limit: Seconds for each design.
        progress: Called with the number of designs that are done, and their total.
        search: Which designs to search for other equilibria: the best and the runner-up ("leaders"), "all" or "none".
            The result's `close_rival` is a design that the best leads by less than the range of their equilibria.
    """
    explorer = Explorer(game, vary, best_by, workers, time_limit, search)
    if out is None:
        found = explorer.solve(progress)
    else:
        with run_folder(out, "explore", FILES) as folder:
            found, _ = explorer.solve_into(folder, progress)
    doubtful = [design for design in found.designs if not design.certified]
    if doubtful:
        count = f"{len(doubtful)} of {len(found.designs)}"
        first = doubtful[0]
        warnings.warn(f"Not certified: {count} designs, such as {first} ({first.message})", ConvergenceWarning, 2)
    return found
