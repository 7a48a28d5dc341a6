"""Scoring the bidder of `train`, in the infinite game and in its own economy. A score that fails loses nothing."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from karma_agents import Training
from karma_agents.scoring.reference import Setting
from karma_agents.scoring.strategies import read
from karma_experiments.cli.terminal import note
from karma_experiments.comparison.compare import Comparison, certified_nash, require_reference, scored
from karma_experiments.comparison.ranking import Bidder
from karma_experiments.measures import curves
from karma_experiments.measures.curves import finite_score, small_size
from karma_experiments.output.scores import kind_of
from karma_experiments.output.tables import Table
from karma_gym import FiniteEquilibrium


class Scored(NamedTuple):
    comparison: Comparison | None
    results: dict[str, Any]
    """What the run's record gains."""
    tables: list[Table]


@contextmanager
def _may_fail(key: str, where: str, errors: dict[str, str]) -> Iterator[None]:
    try:
        yield
    except (ValueError, MemoryError) as error:
        errors[key] = str(error) or type(error).__name__
        note(f"The bidder is saved without scores {where}: {errors[key]}")


def _ranked_among(setting: Setting, run: Training, in_infinite_game: Bidder | None) -> Comparison:
    require_reference(setting)
    bidder = scored(run.algorithm, read(run.snapshots[-1].policy, setting), setting)
    if in_infinite_game is not None:
        bidder = replace(bidder, curve=in_infinite_game.curve, beside=in_infinite_game.score)
    return Comparison(setting, [replace(bidder, steps=run.snapshots[-1].steps)])


def scored_run(run: Training, asked: bool, size: int | None, rivals: FiniteEquilibrium | None) -> Scored:
    """The run beside the baselines. They are ranked among `size` agents only if `asked`, since that is slow."""
    if not asked:
        size = small_size(run.settings)
    errors: dict[str, str] = {}
    bidder = None
    with _may_fail("infinite_score_error", "in the infinite game", errors):
        nash = certified_nash(run.game)
        score, curve = curves.score_and_curve(run.snapshots, run.mode, nash)
        table = None if run.mode == "independent" else run.snapshots[-1].policy
        bidder = Bidder(run.algorithm, table, score, curve, steps=run.snapshots[-1].steps)

    comparison = None
    in_own_economy = None
    if size is not None and bidder is None and not asked:  # On a graph, that score can take minutes.
        note(f"To score it in its own economy, run evaluate on its policy.npz with --agents {size}.")
    elif size is not None:
        with _may_fail("finite_score_error", f"among {size} agents", errors):
            setting = Setting.of(rivals or run.game, size)
            if asked:
                comparison = _ranked_among(setting, run, bidder)
            else:
                in_own_economy = finite_score(run.snapshots[-1].policy, run.mode, setting)
    if comparison is None and bidder is not None:
        with _may_fail("infinite_score_error", "in the infinite game", errors):
            comparison = Comparison(Setting.of(nash), [replace(bidder, beside=in_own_economy)])
    if comparison is None:
        return Scored(None, errors, [])

    (ranked,) = comparison.given
    results = {"score": ranked.score.to_dict()}
    if ranked.beside is not None:
        beside = ranked.beside.to_dict()
        results[f"{kind_of(beside)}_score"] = beside
    return Scored(comparison, results | errors | comparison.to_dict(), comparison.tables())
