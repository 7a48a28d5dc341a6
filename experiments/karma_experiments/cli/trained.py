"""The bidders that `train` and `benchmark` train: their settings, their files and their scores."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from karma_agents import Score, Training
from karma_agents.baselines.registry import BASELINES, TABLES
from karma_agents.scoring.setting import Setting
from karma_agents.scoring.strategies import read
from karma_agents.training.algorithms import ALGORITHMS
from karma_agents.training.modes import INDEPENDENT
from karma_agents.training.run_settings import resolved_settings
from karma_experiments.cli.options import typed_settings
from karma_experiments.cli.running import results_of
from karma_experiments.cli.terminal import note
from karma_experiments.comparison.compare import Comparison, certified_nash, require_reference, scored
from karma_experiments.comparison.ranking import Bidder
from karma_experiments.measures.curves import finite_score, score_and_curve, small_size
from karma_experiments.output.folders import RunFolder
from karma_experiments.output.scores import kind_of
from karma_experiments.output.tables import Table
from karma_experiments.sweeps.runs import Failed, Run
from karma_gym import FiniteEquilibrium, save_policy
from karma_gym.files.settings import keyword

_MOST_STEPS = {"stock_maskable_ppo": 65_536, "plain_maskable_ppo": 1_000_000}
"""These learners' steps are slow. So the default benchmark starts them first, and never runs them for longer."""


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


def report_run(
    run: Training, folder: Path, asked: bool, size: int | None, rivals: FiniteEquilibrium | None
) -> tuple[dict[str, Any], list[Table]]:
    """Rank the run beside the baselines, and write that to `folder`. Returns what its record gains, and the tables.

    They are ranked among `size` agents only if `asked`, since that is slow. A score that fails loses nothing.
    """
    if not asked:
        size = small_size(run.settings)
    errors: dict[str, str] = {}
    bidder = None
    with _may_fail("infinite_score_error", "in the infinite game", errors):
        nash = certified_nash(run.game)
        score, curve = score_and_curve(run.snapshots, run.mode, nash)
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
        return errors, []

    comparison.write(folder)
    (ranked,) = comparison.given
    results = {"score": ranked.score.to_dict()}
    if ranked.beside is not None:
        beside = ranked.beside.to_dict()
        results[f"{kind_of(beside)}_score"] = beside
    return results | errors | comparison.to_dict(), comparison.tables()


def with_size(settings: dict[str, Any], mode: str, size: int | None) -> dict[str, Any]:
    """The typed settings, in an economy of the size that `--agents` asks for."""
    if size is None:
        return settings
    given = {keyword(key): value for key, value in settings.items()}
    if given.get("num_agents", size) != size:
        raise ValueError(f"two sizes are given, --agents {size} and --set num_agents={given['num_agents']}; give one")
    defaults = {"num_agents": size}
    if mode == "independent" and size % INDEPENDENT["groups"]:
        defaults["groups"] = size  # The usual groups would not come out even.
    return settings | {key: value for key, value in defaults.items() if key not in given}


def _sb3_algorithms() -> list[str]:
    names = [name for name, algorithm in ALGORITHMS.items() if algorithm.needs_torch and "join" in algorithm.modes]
    return [*_MOST_STEPS, *(name for name in names if name not in _MOST_STEPS)]


def benchmark_settings(
    algorithms: list[str] | None, steps: int | None, size: int | None = None
) -> dict[str, dict[str, Any]]:
    """The full settings of each algorithm that is to be trained."""
    overrides = with_size(typed_settings(None, steps), "join", size)
    names = [keyword(name) for name in algorithms or _sb3_algorithms()]
    for name in names:
        if name in TABLES:
            raise ValueError(f"--algorithm {name}: every benchmark ranks this baseline, so leave it out")
    settings = {name: {} if name in BASELINES else resolved_settings(name, "join", overrides) for name in names}
    if not algorithms:
        for name, most in _MOST_STEPS.items():
            if settings[name]["steps"] > most:
                settings[name] = resolved_settings(name, "join", overrides | {"steps": most})
    return settings


def save_trained(run: Training, folder: Path) -> None:
    run.save_policy(folder / "policy.npz")
    if isinstance(run.model, list):
        for group in range(len(run.model)):
            run.save_model(folder / "models" / f"group_{group}.zip", group)
    elif run.model is not None:
        run.save_model(folder / "model.zip")


def trained_bidders(runs: list[Run], workers: int | None, folder: RunFolder) -> list[Bidder]:
    """In the order of `runs`. Each policy is saved as soon as it is trained."""

    def keep(run: Run, policy: Any) -> None:
        save_policy(folder.draft / "policies" / f"{run.algorithm}.npz", policy, run.game)

    bidders = {}
    for run, result in results_of(runs, workers, keep, tensorboard=folder.path / "tensorboard"):
        if isinstance(result, Failed):
            raise ValueError(f"training {run.algorithm} failed: {result.reason}")
        record = result.record
        if "finite_score_error" in record:
            note(f"{run.algorithm} has no score in its own economy: {record['finite_score_error']}")
        beside = Score(**record["finite_score"]) if "finite_score" in record else None
        policy = cast(Any, result.policy)
        steps = record["steps"]
        curve = record["curve"] if steps else []
        bidders[run.algorithm] = Bidder(run.algorithm, policy, Score(**record["score"]), curve, beside, steps)
    return [bidders[run.algorithm] for run in runs]
