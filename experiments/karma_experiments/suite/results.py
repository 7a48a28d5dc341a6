"""A suite's rows in the table of runs: a user's, and those that the package ships."""

import csv
import math
from typing import Any

from pydantic import TypeAdapter

from karma_agents.baselines.registry import BASELINES
from karma_experiments.suite.definitions import BUDGETS, KARMA_V2, OVERSHOOT, Suite
from karma_experiments.sweeps.run_table import Record, Result, description_of, run_results
from karma_experiments.sweeps.runs import Run

TUNED = "tuned"
NO_STEPS = "none"
THIS_RUN = " (this run)"
"""Follows the name of a user's algorithm, to tell it from the stored ones."""

_STORED_FIELDS = Result._fields[: Result._fields.index("efficiency") + 1]
_EXAMPLES = ("ippo", "mappo")
"""The stored algorithms that come from `examples/torch_ppo.py`."""


def _budget(run: Run) -> str:
    if run.function is None and run.algorithm in BASELINES:
        return NO_STEPS
    steps = run.settings.get("steps")
    return str(steps) if steps in BUDGETS else TUNED


def _distinguishing_settings(run: Run, suite: Suite) -> str:
    """The given settings in words, except those that the budget or the game's name shows, or that change no result."""
    shown_apart = ["steps=", "pettingzoo=", "snapshots="]
    if suite.finite:
        shown_apart.append("num_agents=")
    parts = [part for part in run.variant.split(", ") if part and not part.startswith(tuple(shown_apart))]
    if run.settings.get("pettingzoo"):
        parts.append("through PettingZoo")
    return ", ".join(parts)


def identity_of(run: Run, suite: Suite) -> tuple[str, str, str, str, str, int]:
    """The `identity` of a run's row."""
    settings = _distinguishing_settings(run, suite)
    return suite.game_of(run), run.algorithm, run.mode, settings, _budget(run), run.seed


def _rounded(value: float) -> float:
    return float(f"{value:.5g}")


def result_of(run: Run, record: Record, suite: Suite = KARMA_V2) -> Result:
    """The row by which a finished run is ranked. One that has passed its budget, or has no score, is refused."""
    steps = run.settings.get("steps")
    if steps in BUDGETS and record["steps"] > OVERSHOOT * steps:
        raise ValueError(f"it took {record['steps']:,} agent-steps, and its budget is {steps:,}")
    infinite, *own = run_results(run, record)
    result = own[0] if suite.finite else infinite
    if result.error:
        raise ValueError(f"it has no score in its own economy: {result.error}")
    if math.isnan(result.score):
        raise ValueError(f"its {result.entry.measure.replace('_', ' ')} is not a finite number")
    return result._replace(
        game=suite.game_of(run),
        settings=_distinguishing_settings(run, suite),
        budget=_budget(run),
        seconds=round(result.seconds, 1),
        score=_rounded(result.score),
        margin=_rounded(result.margin),
        efficiency=None if result.efficiency is None else _rounded(result.efficiency),
    )


def stored_columns(result: Result) -> dict[str, Any]:
    return {name: getattr(result, name) for name in _STORED_FIELDS}


def stored_results(suite: Suite = KARMA_V2) -> list[Result]:
    with suite.stored.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        row.update({name: row[name] or None for name in ("num_agents", "efficiency")})
        row["description"] = (
            "ours, torch example" if row["algorithm"] in _EXAMPLES else description_of(row["algorithm"])
        )
    return TypeAdapter(list[Result]).validate_python(rows)
