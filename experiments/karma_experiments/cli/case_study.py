"""The command `case-study`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from karma_experiments.cli.options import Json, Out, SeedOption


def case_study(
    scenario: Annotated[
        Path | None, Option(metavar="FILE", help="Your own roads and wages. By default, New York.")
    ] = None,
    wages: Annotated[
        Path | None, Option(metavar="FILE", help="A CSV table of wages or incomes, in place of the scenario's.")
    ] = None,
    gini: Annotated[
        float | None, Option(help="Lognormal wages with this Gini and the scenario's mean. The paper states 0.375.")
    ] = None,
    overrides: Annotated[
        list[str] | None,
        Option("--with", metavar="KEY=VALUE", help="Change the scenario, as in wages.top_edge=250000."),
    ] = None,
    seed: SeedOption = 0,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Price a road with money and with Karma, and compare the two."""
    from karma_experiments.case_study import report
    from karma_experiments.case_study.scenario import NEW_YORK, hourly_wages, other_wages, read_scenario
    from karma_experiments.case_study.study import study
    from karma_experiments.cli.terminal import note, progress_bar, show
    from karma_experiments.inputs.overrides import assignments, typed_value
    from karma_experiments.output.folders import run_folder
    from karma_experiments.output.records import write_rows

    if wages and gini is not None:
        raise ValueError("give --wages or --gini, not both")
    path = scenario or NEW_YORK
    texts = assignments("--with", overrides, "wages.hours=2080")
    typed = {key: typed_value(text) for key, text in texts.items()}
    loaded = read_scenario(path, typed, other_wages(path, wages, gini))
    hourly, account = hourly_wages(loaded.wages, path.parent)
    note(account)
    with run_folder(out, "case-study", ["report.html", *report.FILES]) as folder:
        with progress_bar("pricing the road") as progress:
            found = study(loaded, hourly, seed, progress)
        tables = report.records(found)
        for name, rows in tables.items():
            write_rows(folder.draft / f"{name}.csv", rows)
        report.page(found, account).write(folder.draft / "report.html")
        inputs = {"scenario": loaded.model_dump(mode="json"), "wages": account, "seed": seed}
        document = folder.record("case-study", inputs | tables)
    beside_the_paper = [report.paper_table(found, headlines=True)] if "paper" in tables else []
    show(document, as_json, report.prices_table(found), report.equilibria_table(found), *beside_the_paper)
