"""The commands `train` and `benchmark`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Option

from karma_experiments.cli.options import (
    ALGORITHM_NAMES,
    Agents,
    GameArgument,
    GameFlag,
    Json,
    Out,
    Seed,
    Set,
    Steps,
    With,
    Workers,
    chosen_game,
    chosen_size,
    typed_settings,
)

if TYPE_CHECKING:
    from karma_agents import Training
    from karma_experiments.comparison.ranking import Bidder
    from karma_experiments.output.folders import RunFolder
    from karma_experiments.sweeps.runs import Run

_MOST_STEPS = {"stock_maskable_ppo": 65_536, "plain_maskable_ppo": 1_000_000}
"""These learners' steps are slow. So the default benchmark starts them first, and never runs them for longer."""


def _save_trained(run: "Training", folder: Path) -> None:
    run.save_policy(folder / "policy.npz")
    if isinstance(run.model, list):
        for group in range(len(run.model)):
            run.save_model(folder / "models" / f"group_{group}.zip", group)
    elif run.model is not None:
        run.save_model(folder / "model.zip")


def _with_size(settings: dict[str, Any], mode: str, size: int | None) -> dict[str, Any]:
    """The typed settings, in an economy of the size that `--agents` asks for."""
    from karma_agents.training.modes import INDEPENDENT
    from karma_gym.files.settings import keyword

    if size is None:
        return settings
    given = {keyword(key): value for key, value in settings.items()}
    if given.get("num_agents", size) != size:
        raise ValueError(f"two sizes are given, --agents {size} and --set num_agents={given['num_agents']}; give one")
    defaults = {"num_agents": size}
    if mode == "independent" and size % INDEPENDENT["groups"]:
        defaults["groups"] = size  # The usual groups would not come out even.
    return settings | {key: value for key, value in defaults.items() if key not in given}


def train(
    game: GameArgument = None,
    game_flag: GameFlag = None,
    overrides: With = None,
    algorithm: Annotated[str, Option(help=f"One of {ALGORITHM_NAMES}.")] = "maskable_ppo",
    mode: Annotated[str, Option(help="join (a Nash population), self_play, fictitious_play or independent.")] = "join",
    agents: Agents = None,
    steps: Steps = None,
    assignments: Set = None,
    seed: Seed = 0,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Train one bidder, save it, and score it."""
    import karma_agents
    from karma_experiments.cli.terminal import progress_bar, show
    from karma_experiments.cli.trained import scored_run
    from karma_experiments.comparison.compare import FILES
    from karma_experiments.output.folders import run_folder
    from karma_gym import solve
    from karma_gym.files.settings import keyword

    loaded = chosen_game(game, game_flag, overrides)
    size = chosen_size(loaded, agents)
    settings = _with_size(typed_settings(assignments, steps), keyword(mode), size)
    files = ["policy.npz", "model.zip", "models", *FILES]
    with run_folder(out, f"train-{loaded.name or 'game'}", files) as folder:
        rivals = None
        if size is not None and keyword(mode) == "join":
            with progress_bar("solving") as progress:
                rivals = solve(loaded, num_agents=size, progress=progress)
        with progress_bar(algorithm) as progress:
            logs = folder.path / "tensorboard"
            run = karma_agents.train(
                rivals or loaded,
                keyword(algorithm),
                mode=keyword(mode),
                seed=seed,
                settings=settings,
                tensorboard=logs,
                progress=progress,
            )
        _save_trained(run, folder.draft)
        results = {
            "game": loaded.to_dict(),
            "algorithm": run.algorithm,
            "mode": run.mode,
            "seed": seed,
            "settings": run.settings,
        }
        with progress_bar("scoring"):
            comparison, scores, tables = scored_run(run, asked=agents is not None, size=size, rivals=rivals)
        if comparison is not None:
            comparison.write(folder.draft)
        document = folder.record("train", results | scores)
    show(document, as_json, *tables)


def _sb3_algorithms() -> list[str]:
    from karma_agents.training.algorithms import ALGORITHMS

    names = [name for name, algorithm in ALGORITHMS.items() if algorithm.needs_torch and "join" in algorithm.modes]
    return [*_MOST_STEPS, *(name for name in names if name not in _MOST_STEPS)]


def _benchmark_settings(
    algorithms: list[str] | None, steps: int | None, size: int | None = None
) -> dict[str, dict[str, Any]]:
    """The full settings of each algorithm that is to be trained."""
    from karma_agents.baselines.registry import BASELINES, TABLES
    from karma_agents.training.run_settings import resolved_settings
    from karma_gym.files.settings import keyword

    overrides = _with_size(typed_settings(None, steps), "join", size)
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


def _trained_bidders(runs: list["Run"], workers: int | None, folder: "RunFolder") -> list["Bidder"]:
    """In the order of `runs`. Each policy is saved as soon as it is trained."""
    from karma_agents import Score
    from karma_experiments.cli.running import results_of
    from karma_experiments.cli.terminal import note
    from karma_experiments.comparison.ranking import Bidder
    from karma_experiments.sweeps.runs import Failed
    from karma_gym import save_policy

    def keep(run: "Run", policy: Any) -> None:
        save_policy(folder.draft / "policies" / f"{run.algorithm}.npz", policy, run.game)

    bidders = {}
    for run, result in results_of(runs, workers, keep, tensorboard=folder.path / "tensorboard"):
        if isinstance(result, Failed):
            raise ValueError(f"training {run.algorithm} failed: {result.reason}")
        record = result.record
        if "finite_score_error" in record:
            note(f"{run.algorithm} has no score in its own economy: {record['finite_score_error']}")
        beside = Score(**record["finite_score"]) if "finite_score" in record else None
        policy = cast("Any", result.policy)
        steps = record["steps"]
        curve = record["curve"] if steps else []
        bidders[run.algorithm] = Bidder(run.algorithm, policy, Score(**record["score"]), curve, beside, steps)
    return [bidders[run.algorithm] for run in runs]


def benchmark(
    game: GameArgument = None,
    game_flag: GameFlag = None,
    overrides: With = None,
    algorithms: Annotated[
        list[str] | None,
        Option("--algorithm", help=f"Any of {ALGORITHM_NAMES}, pacing. By default, those built on SB3."),
    ] = None,
    agents: Agents = None,
    steps: Steps = None,
    seed: Seed = 0,
    workers: Workers = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Solve a game, train bidders in it, and rank them against Nash."""
    from karma_agents.baselines.registry import BASELINES, baseline
    from karma_agents.scoring.reference import Setting
    from karma_experiments.cli.running import require_learners
    from karma_experiments.cli.terminal import progress_bar, show
    from karma_experiments.comparison.compare import FILES, Comparison, certified_nash
    from karma_experiments.output.folders import run_folder
    from karma_experiments.sweeps.runs import Run
    from karma_gym import solve
    from karma_gym.game.limits import whole_number

    loaded = chosen_game(game, game_flag, overrides)
    seed = whole_number("seed", seed, 0, 2**32 - 1)
    size = chosen_size(loaded, agents)
    settings = _benchmark_settings(algorithms, steps, size)
    runs = [Run(loaded, name, "join", seed, own) for name, own in settings.items()]
    require_learners(runs, ray=None)
    for name in settings.keys() & BASELINES:
        baseline(name, loaded)  # It may refuse the game, and should before anything is trained.
    with run_folder(out, f"benchmark-{loaded.name or 'game'}", FILES) as folder:
        with progress_bar("solving") as progress:
            nash = certified_nash(loaded)
            finite_nash = None if size is None else solve(loaded, num_agents=size, progress=progress)
        runs = [replace(run, nash=nash, finite_nash=finite_nash, joins_finite_nash=size is not None) for run in runs]
        learners = _trained_bidders(runs, workers, folder)
        with progress_bar("reporting"):
            ranked = [replace(each, score=each.beside, beside=each.score) for each in learners if each.beside]
            if finite_nash is not None and len(ranked) == len(learners):
                comparison = Comparison(Setting.of(finite_nash), ranked)
            else:
                comparison = Comparison(Setting.of(nash), learners)
            comparison.write(folder.draft)
        document = folder.record("benchmark", {"seed": seed, "settings": settings, **comparison.to_dict()})
    show(document, as_json, *comparison.tables())
