"""Scoring a finished run's snapshots, and its result in a small economy. Nothing here can reach the learner."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from karma_agents import Score
from karma_agents.bidders.doubts import warn_once
from karma_agents.scoring.measure import measure
from karma_agents.scoring.measurement import PopulationFigures, Wanted
from karma_agents.scoring.results import as_score
from karma_agents.scoring.setting import FEW_AGENTS, Setting
from karma_agents.scoring.strategies import read
from karma_agents.training.snapshots import Snapshot
from karma_gym import Equilibrium

Scores = dict[str, float]


def main_measure(mode: str) -> str:
    """The score that a mode's track is ranked by."""
    return "relative_regret" if mode == "join" else "relative_exploitability"


def _row(score: Score, figure: str) -> Scores:
    if figure != "relative_regret":
        return score.to_dict()
    row = {"relative_regret": score.relative_regret, "settled": score.settled, "verified": score.verified}
    return row | ({"estimated": True} if score.estimated else {})


def scores_on_track(bidder: Any, figure: str, nash: Equilibrium) -> Scores:
    """Regret alone if that is the track's `figure`, since a whole population takes longer; and otherwise all scores."""
    setting = Setting.of(nash)
    found = measure(read(bidder, setting), setting, Wanted.REGRET if figure == "relative_regret" else Wanted.ALL)
    return _row(as_score(found, setting), figure)


def score_and_curve(
    snapshots: Sequence[Snapshot], mode: str, nash: Equilibrium, seed: int = 0
) -> tuple[Score, list[Scores]]:
    """The last snapshot's score, and a row for each snapshot. `seed` is that of any sampling."""
    *earlier, last = snapshots
    figure = main_measure(mode)
    setting = Setting.of(nash, seed=seed)
    final = measure(read(last.policy, setting), setting)
    warn_once(final.doubts)
    # Doubts about the population do not touch the regret.
    on_track = replace(final, population=PopulationFigures()) if mode == "join" else final
    rows = [scores_on_track(snapshot.policy, figure, nash) for snapshot in earlier]
    rows.append(_row(as_score(on_track, setting), figure))
    curve = [{"steps": snapshot.steps, **row} for snapshot, row in zip(snapshots, rows, strict=True)]
    return as_score(final, setting), curve


def small_size(settings: Mapping[str, Any]) -> int | None:
    """The size of a run's economy, if it is so small that the infinite game's score can mislead."""
    size: int | None = settings.get("num_agents")
    return size if size is not None and size < FEW_AGENTS else None


def finite_score(learned: Any, mode: str, setting: Setting) -> Score:
    """Its flags stand in for warnings.

    Only regret needs that economy's equilibrium, which may take a minute to find. So a population that has learned
    from scratch has NaN for its regret, value, fairness and distance to the Nash Karma distribution.
    """
    wanted = Wanted.ALL if mode == "join" else Wanted.POPULATION
    return as_score(measure(read(learned, setting), setting, wanted), setting)
