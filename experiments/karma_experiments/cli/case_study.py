"""The command `case-study`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from karma_experiments.cli.options import Json, Out, Seed


def case_study(
    scenario: Annotated[
        Path | None, Option(metavar="FILE", help="Your own roads and wages. By default, New York.")
    ] = None,
    seed: Seed = 0,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Price a road with money and with Karma, and compare the two."""
    from karma_experiments.case_study import report, results
    from karma_experiments.case_study.scenario import NEW_YORK, load_scenario
    from karma_experiments.case_study.study import study
    from karma_experiments.cli.terminal import progress_bar, show
    from karma_experiments.output.folders import run_folder

    loaded, wages = load_scenario(scenario or NEW_YORK)
    with run_folder(out, "case-study", ["report.html", *results.FILES]) as folder:
        with progress_bar("pricing the road") as progress:
            found = study(loaded, wages, seed, progress)
        tables = results.tables(found)
        results.write(tables, folder.draft)
        report.page(found).write(folder.draft / "report.html")
        document = folder.record("case-study", {"scenario": loaded.model_dump(mode="json"), "seed": seed, **tables})
    show(document, as_json, report.prices_table(found), *([report.paper_table(found)] if "paper" in tables else []))
