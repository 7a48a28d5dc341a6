"""The command `evaluate`."""

from typing import Annotated

from typer import Argument

from karma_experiments.cli.options import GameOption, Json, Out


def evaluate(
    bidders: Annotated[list[str], Argument(help="Policy tables (.npz), SB3 models (.zip), or file.py:function.")],
    game: GameOption = "paper",
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Score your own bidders against Nash, with the benchmark's report."""
    from karma_experiments.cli.bidders import named_policy, names
    from karma_experiments.cli.terminal import progress_bar, show
    from karma_experiments.comparison import FILES, compared
    from karma_experiments.output.folders import run_folder
    from karma_gym.game.loading import load_game

    loaded = load_game(game)
    with run_folder(out, f"evaluate-{loaded.name or 'game'}", FILES) as folder:
        with progress_bar("scoring"):
            tables = {name: named_policy(each, loaded) for name, each in zip(names(bidders), bidders, strict=True)}
            comparison = compared(tables, loaded)
            comparison.write(folder.draft)
        document = folder.record(
            "evaluate", {"bidders": dict(zip(tables, bidders, strict=True)), **comparison.to_dict()}
        )
    show(document, as_json, comparison.table())
