"""What `solve` and `simulate` print, record and save."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from karma_experiments.cli.terminal import progress_bar, show
from karma_experiments.measures.traffic import traffic_record
from karma_experiments.output.folders import run_folder
from karma_experiments.output.scores import BOUNDS_NOTE, UPPER_BOUND_NOTE, game_columns, game_note, percent_with_error
from karma_experiments.output.tables import Table, number, percent
from karma_experiments.output.traffic import traffic_tables
from karma_experiments.plots import equilibrium_figure, plot_convergence
from karma_experiments.plots.style import panels, save
from karma_gym import Equilibria, Equilibrium, FiniteEquilibrium, Game, Simulation, equilibria
from karma_gym.arrays import relative
from karma_gym.nash.equilibrium import Nash
from karma_gym.nash.informed import InformedEquilibrium

FILES = ("equilibrium.npz", "equilibrium.png", "convergence.png")

_FOLDER = "equilibria"
_COLUMNS = {"mean_cost": "cost", "efficiency": "efficiency", "access_share": "access", "karma_gini": "Karma Gini"}
_FIGURES = (
    "converged",
    "exploitability",
    "iterations",
    "mean_cost",
    "mean_value",
    "access_share",
    "efficiency",
    "karma_gini",
)
_FINITE_FIGURES = ("converged", "iterations", "mean_cost", "mean_value", "efficiency")
_FINITE_DETAILS = (
    "num_agents",
    "exploitability",
    "relative_exploitability",
    "exploitability_margin",
    "relative_exploitability_margin",
    "exploitability_upper_bound",
    "exact",
    "stationary",
    "fully_checked",
    "message",
)


def _figures_table(figures: Mapping[str, Any], footnote: str) -> Table:
    """Named figures, one to a row."""
    rows = [
        [name.replace("_", " "), number(value, ".6g") if isinstance(value, float) else str(value)]
        for name, value in figures.items()
    ]
    return Table(["figure", "value"], rows, footnote=footnote)


def _infinite_results(nash: Equilibrium) -> tuple[dict[str, Any], list[Table]]:
    figures = {name: getattr(nash, name) for name in _FIGURES}
    figures["mean_karma"] = nash.certificate.mean_karma
    details = {"message": nash.message, "bid_distribution": nash.bid_distribution, **traffic_record(nash)}
    table = _figures_table(figures, game_note())
    return figures | details | game_columns() | {"num_agents": None}, [table, *traffic_tables(nash)]


def _finite_results(nash: FiniteEquilibrium) -> tuple[dict[str, Any], list[Table]]:
    figures = {name: getattr(nash, name) for name in _FINITE_FIGURES}
    details = {name: getattr(nash, name) for name in _FINITE_DETAILS}
    exploitability = percent_with_error(
        nash.relative_exploitability, nash.relative_exploitability_margin, lower_bound=True
    )
    shown = figures | {"relative_exploitability": exploitability}
    notes = [game_note(nash.num_agents), f"The equilibrium is {nash.message}.", BOUNDS_NOTE]
    if not math.isnan(nash.exploitability_upper_bound):
        shown["upper_bound"] = percent(relative(nash.exploitability_upper_bound, nash.mean_value))
        notes.append(UPPER_BOUND_NOTE)
    table = _figures_table(shown, " ".join(notes))
    return figures | details | game_columns(nash.num_agents) | {"lower_bound": True}, [table]


def _informed_results(nash: InformedEquilibrium) -> tuple[dict[str, Any], list[Table]]:
    figures = {name: getattr(nash, name) for name in _FINITE_FIGURES}
    details = {
        name: getattr(nash, name) for name in ("num_agents", "exploitability", "relative_exploitability", "message")
    }
    shown = figures | {"relative_exploitability": percent(nash.relative_exploitability)}
    table = _figures_table(shown, f"{game_note(nash.num_agents)} The equilibrium is {nash.message}.")
    return figures | details | game_columns(nash.num_agents), [table]


def equilibrium_results(nash: Nash) -> tuple[dict[str, Any], list[Table]]:
    """The entries of the run's record, and the tables for the terminal."""
    if isinstance(nash, InformedEquilibrium):
        return _informed_results(nash)
    return _finite_results(nash) if isinstance(nash, FiniteEquilibrium) else _infinite_results(nash)


def write_equilibrium(nash: Nash, folder: Path) -> None:
    nash.save(folder / "equilibrium.npz")
    save(equilibrium_figure(nash), folder / "equilibrium.png")
    figure, (ax,) = panels(1, 1, (6.0, 4.0))
    plot_convergence(ax, nash)
    save(figure, folder / "convergence.png")


def _summary(found: Equilibria) -> str:
    lowest, highest = found.cost_range
    if len(found) == 1:
        result = f"One equilibrium was found. Starts tried: {found.starts}."
    else:
        result = f"{found.starts} starts led to {len(found)} equilibria, which cost {lowest:.4f} to {highest:.4f}."
    return f"{result} {'' if found.finished else 'The search ran out of time. '}The game may have others."


def _table(found: Equilibria) -> Table:
    rows = [
        [str(place), *(number(getattr(nash, name), "z.4f") for name in _COLUMNS), number(nash.exploitability, ".1e")]
        for place, nash in enumerate(found, 1)
    ]
    return Table(["equilibrium", *_COLUMNS.values(), "exploitability"], rows, footnote=_summary(found))


def solve_all(game: Game, time_limit: float, out: Path | None, as_json: bool) -> None:
    """`solve --all`: search for a game's equilibria, save each, and list them."""
    with run_folder(out, f"solve-{game.name or 'game'}", [_FOLDER]) as folder:
        with progress_bar("searching") as progress:
            found = equilibria(game, time_limit=time_limit, progress=progress)
        if not found:
            raise ValueError("no equilibrium was certified; without --all, solve says why")
        records = []
        for place, nash in enumerate(found, 1):
            own = Path(_FOLDER, str(place))
            (folder.draft / own).mkdir(parents=True)
            write_equilibrium(nash, folder.draft / own)
            figures, _ = equilibrium_results(nash)
            records.append({"folder": own.as_posix(), **figures})
        results: dict[str, Any] = {
            "game": game.to_dict(),
            "settings": {"all": True, "time_limit": time_limit},
            "equilibria": records,
            "cost_range": list(found.cost_range),
            "starts": found.starts,
            "finished": found.finished,
        }
        document = folder.record("solve", results)
    show(document, as_json, _table(found))


def metrics_table(run: Simulation, nash: Nash | None) -> Table:
    """A column for all agents, and one for each type if there are several."""
    header = ["figure", "all agents"]
    columns = [run.metrics.to_dict()]
    if run.game.num_types > 1:
        header += run.game.type_names
        columns += [metrics.to_dict() for metrics in run.metrics_by_type]
    rows = [[key.replace("_", " "), *(number(column[key]) for column in columns)] for key in columns[0]]
    footnote = f"The equilibrium that this run used is {nash.message}." if nash and not nash.converged else ""
    return Table(header, rows, footnote=footnote)


def simulation_record(run: Simulation, nash: Nash | None) -> dict[str, Any]:
    record: dict[str, Any] = {**run.metrics.to_dict(), "by_type": [each.to_dict() for each in run.metrics_by_type]}
    if nash:
        record["converged"] = nash.converged
    return record | traffic_record(run)
