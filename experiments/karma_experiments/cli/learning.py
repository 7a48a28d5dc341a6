"""The commands `train` and `benchmark`."""

from dataclasses import replace
from typing import Annotated

from typer import Option

from karma_experiments.cli.options import (
    ALGORITHM_NAMES,
    Agents,
    GameArgument,
    GameFlag,
    Json,
    Out,
    SeedOption,
    Set,
    StepsOption,
    With,
    Workers,
    chosen_game,
    chosen_size,
    typed_settings,
)


def train(
    game: GameArgument = None,
    game_flag: GameFlag = None,
    overrides: With = None,
    algorithm: Annotated[str, Option(help=f"One of {ALGORITHM_NAMES}.")] = "maskable_ppo",
    mode: Annotated[str, Option(help="join (a Nash population), self_play, fictitious_play or independent.")] = "join",
    agents: Agents = None,
    steps: StepsOption = None,
    assignments: Set = None,
    seed: SeedOption = 0,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Train one bidder, save it, and score it."""
    import karma_agents
    from karma_experiments.cli.terminal import progress_bar, show
    from karma_experiments.cli.trained import report_run, save_trained, with_size
    from karma_experiments.comparison.compare import FILES
    from karma_experiments.output.folders import run_folder
    from karma_gym import solve
    from karma_gym.files.settings import keyword

    loaded = chosen_game(game, game_flag, overrides)
    size = chosen_size(loaded, agents)
    settings = with_size(typed_settings(assignments, steps), keyword(mode), size)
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
        save_trained(run, folder.draft)
        results = {
            "game": loaded.to_dict(),
            "algorithm": run.algorithm,
            "mode": run.mode,
            "seed": seed,
            "settings": run.settings,
        }
        with progress_bar("scoring"):
            scores, tables = report_run(run, folder.draft, asked=agents is not None, size=size, rivals=rivals)
        document = folder.record("train", results | scores)
    show(document, as_json, *tables)


def benchmark(
    game: GameArgument = None,
    game_flag: GameFlag = None,
    overrides: With = None,
    algorithms: Annotated[
        list[str] | None,
        Option("--algorithm", help=f"Any of {ALGORITHM_NAMES}, pacing. By default, those built on SB3."),
    ] = None,
    agents: Agents = None,
    steps: StepsOption = None,
    seed: SeedOption = 0,
    workers: Workers = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Solve a game, train bidders in it, and rank them against Nash."""
    from karma_agents.baselines.registry import BASELINES, baseline
    from karma_agents.scoring.setting import Setting
    from karma_experiments.cli.running import require_learners
    from karma_experiments.cli.terminal import progress_bar, show
    from karma_experiments.cli.trained import benchmark_settings, trained_bidders
    from karma_experiments.comparison.compare import FILES, Comparison, certified_nash
    from karma_experiments.output.folders import run_folder
    from karma_experiments.sweeps.runs import Run
    from karma_gym import solve
    from karma_gym.game.limits import whole_number

    loaded = chosen_game(game, game_flag, overrides)
    seed = whole_number("seed", seed, 0, 2**32 - 1)
    size = chosen_size(loaded, agents)
    settings = benchmark_settings(algorithms, steps, size)
    runs = [Run(loaded, name, "join", seed, own) for name, own in settings.items()]
    require_learners(runs, ray=None)
    for name in settings.keys() & BASELINES:
        baseline(name, loaded)  # It may refuse the game, and should before anything is trained.
    with run_folder(out, f"benchmark-{loaded.name or 'game'}", FILES) as folder:
        with progress_bar("solving") as progress:
            nash = certified_nash(loaded)
            finite_nash = None if size is None else solve(loaded, num_agents=size, progress=progress)
        runs = [replace(run, nash=nash, finite_nash=finite_nash, joins_finite_nash=size is not None) for run in runs]
        learners = trained_bidders(runs, workers, folder)
        with progress_bar("reporting"):
            if finite_nash is not None and all(each.beside for each in learners):
                comparison = Comparison(Setting.of(finite_nash), [each.swapped() for each in learners])
            else:
                comparison = Comparison(Setting.of(nash), learners)
            comparison.write(folder.draft)
        document = folder.record("benchmark", {"seed": seed, "settings": settings, **comparison.to_dict()})
    show(document, as_json, *comparison.tables())
