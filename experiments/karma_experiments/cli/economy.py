"""The commands `games`, `solve`, `simulate` and `explore`."""

from typing import Annotated, Any, Literal

from typer import Argument, Option

from karma_experiments.cli.options import (
    BASELINE_NAMES,
    Agents,
    GameArgument,
    GameFlag,
    Json,
    Out,
    SeedOption,
    With,
    Workers,
    chosen_game,
    chosen_size,
)


def _settings_rows(settings: dict[str, Any]) -> list[list[str]]:
    """A game's settings, each under the key that `--with` takes."""
    groups = {"": settings, "auction.": settings["auction"], "currency.": settings["currency"]}
    for name in ("types", "options"):
        groups |= {f"{name}[{index}].": each for index, each in enumerate(settings.get(name, []))}
    return [
        [prefix + key, str(value)]
        for prefix, group in groups.items()
        for key, value in group.items()
        if key not in ("auction", "currency", "types", "options")
    ]


def games(
    game: Annotated[str | None, Argument(metavar="GAME", help="Check one game and show its settings.")] = None,
    game_flag: GameFlag = None,
    overrides: With = None,
    as_json: Json = False,
) -> None:
    """List the preset games, or show one game."""
    from karma_experiments.cli.terminal import show
    from karma_experiments.output.tables import Table
    from karma_gym import list_games, load_game

    if game is None and game_flag is None and not overrides:
        presets = {name: load_game(name) for name in list_games()}
        rows = [[name, each.description or ""] for name, each in presets.items()]
        document = {"games": [each.to_dict() for each in presets.values()]}
        show(document, as_json, Table(["game", "description"], rows, labels=2))
        return
    settings = chosen_game(game, game_flag, overrides).to_dict()
    show(settings, as_json, Table(["setting", "value"], _settings_rows(settings), labels=2))


def solve(
    game: GameArgument = None,
    game_flag: GameFlag = None,
    overrides: With = None,
    agents: Agents = None,
    find_all: Annotated[
        bool, Option("--all", help="Search from many starts, and list the distinct equilibria.")
    ] = False,
    method: Annotated[
        Literal["newton", "evolutionary", "fictitious_play", "mirror_descent", "magnetic_mirror_descent"],
        Option(help="The second is the paper's. All but the first come near, and are seldom certified."),
    ] = "newton",
    max_iterations: Annotated[int | None, Option(help="By default 2,000, or 1,000 for the other methods.")] = None,
    time_limit: Annotated[float, Option(help="Seconds.")] = 120.0,
    greed: Annotated[float, Option(help="The evolutionary method's lambda.")] = 1000.0,
    step: Annotated[float, Option(help="The evolutionary method's varpi.")] = 0.2,
    policy_rate: Annotated[float, Option(help="The evolutionary method's eta.")] = 0.5,
    start: Annotated[Literal["bottom", "even", "top"], Option(help="The evolutionary method's start.")] = "even",
    tolerance: Annotated[float, Option(help="The change at which the evolutionary method stops.")] = 1e-8,
    strict: Annotated[bool, Option("--strict", help="End with exit code 1 if it is not certified.")] = False,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find and certify a game's stationary Nash equilibrium, and draw it. With --agents, that of N agents."""
    import karma_gym as kg
    from karma_experiments.cli.results import FILES, equilibrium_results, solve_all, write_equilibrium
    from karma_experiments.cli.terminal import progress_bar, show
    from karma_experiments.output.folders import run_folder
    from karma_gym.nash.iterative.rules import Options

    loaded = chosen_game(game, game_flag, overrides)
    size = chosen_size(loaded, agents)
    common = {"method": method, "max_iterations": max_iterations, "time_limit": time_limit}
    evolutionary = Options(greed, step, policy_rate, start, tolerance)
    options: dict[str, Any] = common | evolutionary._asdict()
    if find_all:
        if size is not None or method != "newton" or max_iterations is not None or evolutionary != Options():
            raise ValueError("with --all, leave out --agents, --max-iterations, --method and that method's settings")
        solve_all(loaded, time_limit, out, as_json)
        return
    with run_folder(out, f"solve-{loaded.name or 'game'}", FILES) as folder:
        with progress_bar("solving") as progress:
            nash = kg.solve(loaded, num_agents=size, progress=progress, **options)
        write_equilibrium(nash, folder.draft)
        results, tables = equilibrium_results(nash)
        used = options if method == "evolutionary" else common
        document = folder.record("solve", {"game": loaded.to_dict(), "settings": used, **results})
    if size is None and nash.converged and not loaded.is_informed:
        tables[0] = tables[0]._replace(footnote=f"{tables[0].footnote} The game may have other equilibria: try --all.")
    show(document, as_json, *tables)
    if strict and not nash.converged:
        raise ValueError(f"the equilibrium is {nash.message}")


def simulate(
    game: GameArgument = None,
    game_flag: GameFlag = None,
    overrides: With = None,
    policy: Annotated[str, Option(help=f"{BASELINE_NAMES}, a .npz or .zip file, or file.py:function.")] = "nash",
    agents: Annotated[int, Option("--agents", "--num-agents", help="The size of the population.")] = 200,
    epochs: Annotated[int, Option(help="Epochs to record.")] = 10_000,
    interactions: Annotated[int | None, Option(help="Groups per epoch. By default, the game's rate.")] = None,
    burn_in: Annotated[int, Option(help="Epochs to play before recording.")] = 0,
    from_equilibrium: Annotated[bool, Option("--from-equilibrium", help="Start there, not at the endowment.")] = False,
    trace: Annotated[bool, Option("--trace", help="Also write every agent's every epoch.")] = False,
    seed: SeedOption = 0,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Let a finite population play one policy, and draw the records."""
    import karma_gym as kg
    from karma_experiments.cli.bidders import named_policy
    from karma_experiments.cli.results import metrics_table, simulation_record
    from karma_experiments.cli.terminal import progress_bar, show
    from karma_experiments.output.folders import run_folder
    from karma_experiments.output.traffic import traffic_tables
    from karma_experiments.plots import simulation_figure
    from karma_experiments.plots.style import save
    from karma_gym.meanfield.errors import broken_assumption
    from karma_gym.nash.references import reference_equilibrium

    loaded = chosen_game(game, game_flag, overrides)
    plays_nash = policy == "nash"
    starts_at_nash = from_equilibrium or loaded.currency.endowment == "equilibrium"
    reason = broken_assumption(loaded)
    if plays_nash and reason:
        raise ValueError(f"this game has no Nash policy, since {reason}; choose another, such as --policy halving")
    options: dict[str, Any] = {
        "num_agents": agents,
        "epochs": epochs,
        "seed": seed,
        "interactions": interactions,
        "burn_in": burn_in,
    }
    files = ["simulation.png", "agents.csv", "transitions.csv", "metrics.csv", "trace.csv"]
    if loaded.options:
        files += ["options.csv", "choices.csv"]
    with run_folder(out, f"simulate-{loaded.name or 'game'}", files) as folder:
        with progress_bar("simulating", burn_in + epochs) as progress:
            nash: Any = None
            if (plays_nash or starts_at_nash) and loaded.is_informed:
                nash = kg.solve(loaded, num_agents=agents if loaded.sees("balances") else None)
            elif plays_nash or starts_at_nash:
                nash = reference_equilibrium(loaded)
            table = nash if plays_nash else named_policy(policy, loaded)
            start = nash if starts_at_nash else None
            run = kg.simulate(loaded, table, start=start, trace=trace, progress=progress, **options)
        run.to_csv(folder.draft)
        save(simulation_figure(run, nash if plays_nash else None), folder.draft / "simulation.png")
        settings = options | {"policy": policy, "from_equilibrium": from_equilibrium}
        results = {"game": loaded.to_dict(), "settings": settings, **simulation_record(run, nash)}
        document = folder.record("simulate", results)
    show(document, as_json, metrics_table(run, nash), *traffic_tables(run))


def explore(
    vary: Annotated[
        list[str], Option(metavar="KEY=A,B,...", help="A setting and its values, as in mean_karma=2,4,8. Repeat it.")
    ],
    game: GameArgument = None,
    game_flag: GameFlag = None,
    overrides: With = None,
    best_by: Annotated[
        Literal["mean_cost", "efficiency", "access_share", "karma_gini", "social_cost"],
        Option(help="What makes a design the best."),
    ] = "mean_cost",
    time_limit: Annotated[float, Option(help="Seconds for each design.")] = 120.0,
    search: Annotated[
        Literal["leaders", "all", "none"],
        Option(help="Which designs to search for other equilibria. The leaders are the best and the runner-up."),
    ] = "leaders",
    strict: Annotated[bool, Option("--strict", help="End with exit code 1 if any design is not certified.")] = False,
    workers: Workers = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Solve every combination of some settings, and name the best design."""
    from karma_experiments.cli.terminal import note, progress_bar, show
    from karma_experiments.exploration.exploring import FILES, Explorer
    from karma_experiments.exploration.report import table, verdict
    from karma_experiments.inputs.overrides import assignments, typed_values
    from karma_experiments.output.folders import run_folder

    loaded = chosen_game(game, game_flag, overrides)
    axes = {key: typed_values(text) for key, text in assignments("--vary", vary, "mean_karma=2,4,8").items()}
    explorer = Explorer(loaded, axes, best_by, workers, time_limit, search)
    with run_folder(out, f"explore-{loaded.name or 'game'}", FILES) as folder, progress_bar("solving") as progress:
        found, document = explorer.solve_into(folder, progress)
    uncertified = [design for design in found.designs if not design.certified]
    for design in uncertified:
        note(f"warning: {design}: {design.message}")
    show(document, as_json, table(found)._replace(footnote=verdict(found)))
    if strict and uncertified:
        raise ValueError(f"not certified: {len(uncertified)} of {len(found.designs)} designs")
