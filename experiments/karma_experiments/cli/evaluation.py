"""The command `evaluate`."""

from pathlib import Path
from typing import Annotated, Literal, cast

from typer import Argument, Option

from karma_experiments.cli.options import Agents, GameFlag, Json, Out, SeedOption, With, chosen_game, chosen_size

_CODE = "FILE.py:FUNCTION"


def evaluate(
    bidders: Annotated[
        list[str], Argument(help="Tables, SB3 models, logs, RL Zoo runs, or file.py:function. A game may come first.")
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
    seed: SeedOption = 0,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Score your own bidders against Nash, with the benchmark's report."""
    from karma_agents.scoring.setting import Setting
    from karma_agents.scoring.strategies import DEFAULT_GAME, with_logs_opened
    from karma_experiments.cli.bidders import agent_arguments, compared, is_model, leading_game, names, statistics_of
    from karma_experiments.cli.terminal import progress_bar, show
    from karma_experiments.comparison.compare import FILES, baseline_names
    from karma_experiments.output.folders import run_folder
    from karma_gym.game.loading import GameLike, load_game

    game, bidders = leading_game(bidders)
    if not bidders:
        raise ValueError(f"name a bidder to score in {game}: a .npz table, a .zip model, a log or file.py:function")
    is_chosen = game is not None or game_flag is not None or overrides
    chosen = chosen_game(game, game_flag, overrides) if is_chosen else DEFAULT_GAME
    opened, own_game, agents = with_logs_opened({each: each for each in bidders}, chosen, agents)
    loaded = load_game(cast("GameLike", own_game))
    size = chosen_size(loaded, agents and float(agents))
    setting = Setting.of(loaded, size or agents, start, episodes, seed)
    references = dict(zip(names(bidders, baseline_names(setting)), bidders, strict=True))
    models = [name for name, reference in references.items() if is_model(reference)]
    statistics = statistics_of(models, vec_normalize or [])
    with run_folder(out, f"evaluate-{loaded.name or 'game'}", FILES) as folder:
        with progress_bar("scoring"):
            common = agent_arguments(wrappers, env, masks, deterministic)
            arguments = {name: common | statistics.get(name, {}) for name in references}
            comparison = compared(references, opened, arguments, setting)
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
