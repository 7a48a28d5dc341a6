"""The command `evaluate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from karma_experiments.cli.options import (
    Agents,
    GameFlag,
    Json,
    Out,
    Seed,
    With,
    chosen_game,
    chosen_size,
    leading_game,
)

if TYPE_CHECKING:
    from karma_agents.scoring.reference import Setting
    from karma_experiments.comparison.compare import Comparison

_CODE = "FILE.py:FUNCTION"
_HOW_TO_CHOOSE = "Pass --agents {} to score it there, or --agents inf for the infinite game."


def _statistics(models: list[str], files: list[Path]) -> dict[str, dict[str, Any]]:
    """The argument of `Agent` for each of the named models."""
    if files and len(files) != len(models):
        raise ValueError(
            f"--vec-normalize names {len(files)} files for {len(models)} models; give one for each, in their "
            "order, or name a function that returns karma_agents.Agent(model, vec_normalize=...)"
        )
    return {model: {"vec_normalize": file} for model, file in zip(models, files, strict=False)}


def _agent_arguments(wrappers: str | None, env: str | None, masks: bool, deterministic: bool | None) -> dict[str, Any]:
    """The arguments of `Agent` that the options set for every bidder."""
    from karma_experiments.cli.bidders import named_function

    arguments: dict[str, Any] = {}
    if wrappers:
        arguments["wrappers"] = named_function(wrappers)
    if env:
        arguments["env"] = named_function(env)
    if not masks:
        arguments["use_masks"] = False
    if deterministic is not None:
        arguments["deterministic"] = deterministic
    return arguments


def _compared(references: dict[str, str], arguments: dict[str, dict[str, Any]], setting: "Setting") -> "Comparison":
    """Every bidder is loaded before the game is solved, so that a bad one is refused at once."""
    from karma_agents.scoring.strategies import read
    from karma_experiments.cli.bidders import blaming, named_bidder
    from karma_experiments.cli.terminal import note
    from karma_experiments.comparison.compare import Comparison, require_reference, scored

    entrants = {}
    for name, reference in references.items():
        bidder = named_bidder(reference, setting.game, **arguments[name])
        with blaming(reference):
            entrants[name] = read(bidder, setting)
        for doubt in setting.doubts_of_size(entrants[name].population_size, f"The score of {name}", _HOW_TO_CHOOSE):
            note(f"warning: {doubt.message}")
    require_reference(setting)
    given = []
    for name, entrant in entrants.items():
        with blaming(references[name]):
            given.append(scored(name, entrant, setting))
    return Comparison(setting, given)


def evaluate(
    bidders: Annotated[
        list[str],
        Argument(help="Tables (.npz), SB3 models (.zip), RL Zoo runs, or file.py:function. A game may come first."),
    ],
    game_flag: GameFlag = None,
    overrides: With = None,
    agents: Agents = None,
    start: Annotated[
        Literal["steady_state", "endowment"], Option(help="Score in the long run, or as a PettingZoo episode begins.")
    ] = "steady_state",
    vec_normalize: Annotated[
        list[Path] | None, Option(metavar="FILE", help="What VecNormalize saved. Once for each model, in their order.")
    ] = None,
    wrappers: Annotated[str | None, Option(metavar=_CODE, help="Wraps a new Bidder-v0 as in training.")] = None,
    env: Annotated[str | None, Option(metavar=_CODE, help="Returns the environment of the training.")] = None,
    masks: Annotated[bool, Option(help="Turn off for a model that was trained with use_masking=False.")] = True,
    deterministic: Annotated[
        bool | None, Option("--deterministic/--stochastic", help="Make the likeliest bid, or draw one.")
    ] = None,
    episodes: Annotated[int | None, Option(help="For bidders that are no table. By default, 100,000 steps.")] = None,
    seed: Seed = 0,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Score your own bidders against Nash, with the benchmark's report."""
    from karma_agents.scoring.reference import Setting
    from karma_experiments.cli.bidders import is_model, names
    from karma_experiments.cli.terminal import progress_bar, show
    from karma_experiments.comparison.compare import FILES, baseline_names
    from karma_experiments.output.folders import run_folder

    game, bidders = leading_game(bidders)
    if not bidders:
        raise ValueError(f"name a bidder to score in {game}: a .npz table, a .zip model or file.py:function")
    loaded = chosen_game(game, game_flag, overrides)
    size = chosen_size(loaded, agents)
    setting = Setting.of(loaded, size or agents, start, episodes, seed)
    references = dict(zip(names(bidders, baseline_names(size)), bidders, strict=True))
    models = [name for name, reference in references.items() if is_model(reference)]
    statistics = _statistics(models, vec_normalize or [])
    with run_folder(out, f"evaluate-{loaded.name or 'game'}", FILES) as folder:
        with progress_bar("scoring"):
            common = _agent_arguments(wrappers, env, masks, deterministic)
            arguments = {name: common | statistics.get(name, {}) for name in references}
            comparison = _compared(references, arguments, setting)
            comparison.write(folder.draft)
        settings = {
            "vec_normalize": list(map(str, vec_normalize or [])),
            "wrappers": wrappers,
            "env": env,
            "masks": masks,
            "deterministic": deterministic,
            "episodes": episodes,
            "seed": seed,
        }
        document = folder.record("evaluate", {"bidders": references, "settings": settings, **comparison.to_dict()})
    show(document, as_json, *comparison.tables())
