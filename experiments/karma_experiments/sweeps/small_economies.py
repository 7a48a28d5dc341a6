"""What reports add for the rows of small economies. A group here holds one game's rows, from both economies."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from karma_experiments.output.page import Page
from karma_experiments.output.scores import UPPER_BOUND_NOTE, columns_beside, percent_with_error, relative_upper_bound
from karma_experiments.output.tables import Table, percent, table_of
from karma_experiments.sweeps.run_table import Group, Result, doubts
from karma_experiments.sweeps.statistics import averages

_NOTE = (
    '"Own economy" is the IQM of the scores in the small economy that the runs were trained in, in the steady state. '
    "≥ marks a lower bound: the score is against the best table that was found. ± is the widest 95 % margin of a "
    "run's sampled score."
)
_JOIN_NOTE = (
    "Regret there is among rivals who play its own equilibrium, though in training they played the infinite game's."
)


def _own_results(groups: Sequence[Group]) -> list[Result]:
    return [result for group in groups for result in group.results if result.num_agents is not None]


def run_columns(own: Result | None = None) -> dict[str, Any]:
    """What a run's line in `results.csv` gains from its row for its own economy."""
    if own is None:
        return {}
    return columns_beside({"num_agents": own.num_agents, "score_error": own.error} if own.error else own.details)


def group_columns(group: Group) -> dict[str, Any]:
    """What a line of `summary.csv` gains; nothing if its economy is large."""
    if not group.sizes:
        return {}
    own = group.in_own_economy()
    columns: dict[str, Any] = {"num_agents": group.sizes[0], "runs": len(own.results)}
    if own.results:
        bounds = [relative_upper_bound(result.details) for result in own.results]
        has_bound = group.entry.mode != "join" and not any(map(math.isnan, bounds))
        columns |= {
            **averages(own.scores)._asdict(),
            "lower_bound": True,
            "margin": own.margin,
            "upper_bound": averages([bounds]).iqm if has_bound else math.nan,
            "approximate_runs": own.approximate_runs,
        }
    return columns_beside(columns)


def cells(group: Group, line: Mapping[str, Any]) -> dict[str, str]:
    """What a row of a table gains. `line` has the group's `group_columns`."""
    if not group.sizes:
        return {}
    own = group.in_own_economy()
    score = percent_with_error(line.get("finite_iqm"), line.get("finite_margin", 0.0), lower_bound=True)
    size = f"{line['finite_num_agents']} agents"
    if line["finite_runs"] < line["runs"]:
        size += f", {line['finite_runs']} of {line['runs']} runs"
    return {
        "own economy": f"{own.flagged(score)} ({size})",
        "upper bound": own.flagged(percent(line.get("finite_upper_bound"))),
    }


def notes(groups: Sequence[Group]) -> list[str]:
    """The footnotes to `cells`."""
    own = _own_results(groups)
    found = [_NOTE, UPPER_BOUND_NOTE] if own else []
    if any(result.mode == "join" for result in own):
        found.append(_JOIN_NOTE)
    if any(result.approximate or result.error for result in own):
        found.append("The report says why a run's score there is approximate (~) or missing.")
    return found


def _missing(results: Sequence[Result]) -> dict[str, str]:
    return {result.run: result.error for result in results if result.error}


def add_reasons(page: Page, groups: Sequence[Group]) -> None:
    own = _own_results(groups)
    page.reasons("Approximate scores in a run's own economy", doubts(own))
    page.reasons("Missing scores in a run's own economy", _missing(own))


def _line(group: Group) -> dict[str, Any]:
    """The figures of the infinite game have no prefix, as in a sweep's summary."""
    infinite = group.in_infinite_game()
    return {
        "game": next(iter(group.by_game)),
        **group.entry.method._asdict(),
        "measure": group.entry.measure,
        "iqm": averages(infinite.scores).iqm,
        "runs": len(infinite.results),
        "approximate_runs": infinite.approximate_runs,
        **group_columns(group),
    }


def _row(group: Group) -> dict[str, str]:
    line = _line(group)
    return {
        "game": line["game"],
        "method": str(group.entry.method),
        "what it is": group.description,
        "score": line["measure"].removeprefix("relative_"),
        "steps": f"{group.steps:,}",
        "infinite game": group.in_infinite_game().cell(line["iqm"]),
        **cells(group, line),
    }


def tables(groups: Sequence[Group]) -> list[Table]:
    """A table of the groups from small economies alone, or none if there are none."""
    rows = [_row(group) for group in groups if group.sizes]
    return [table_of(rows, labels=4, notes=notes(groups))] if rows else []


def document(groups: Sequence[Group]) -> dict[str, Any]:
    """What `run.json` gains; nothing if every economy was large."""
    own = _own_results(groups)
    if not own:
        return {}
    lines = [_line(group) for group in groups if group.sizes]
    return {"finite_summary": lines, "finite_missing": _missing(own), "finite_approximate": doubts(own)}
