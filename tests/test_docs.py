"""The code in the README, the manual and the examples runs, and their links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest
import typer

import karma_gym as kg
from helpers import ROOT, example_output, example_percentage, run_json
from karma_experiments.case_study.scenario import load_scenario
from karma_experiments.cli import app
from karma_experiments.sweeps.plan import load_sweep

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page(page):
    names = {}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), names)

    for text in blocks(page, "toml"):
        Path("file.toml").write_text(text)
        reader = load_sweep if "seeds" in text else load_scenario if "demand" in text else kg.load_game
        reader(Path("file.toml"))

    commands = typer.main.get_command(app).commands
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("karma-gym"):
            _, name, *arguments = shlex.split(line, comments=True)
            commands[name].make_context(name, arguments)

    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists()


def test_the_manual_names_every_setting_and_preset():
    manual, settings = (ROOT / "docs/games.md").read_text(), kg.load_game("paper").model_dump()
    keys = {*settings, *settings["types"][0], *settings["auction"], *settings["currency"]} - {
        "types",
        "auction",
        "currency",
    }
    assert [name for name in [*keys, *kg.list_games()] if f"`{name}`" not in manual] == []


def test_the_custom_rules_example():
    found = re.findall(r": certified, cost (\S+) predicted and (\S+) simulated", example_output("custom_rules"))
    assert len(found) == 3
    assert all(abs(float(predicted) - float(simulated)) < 0.01 for predicted, simulated in found)


def test_the_traffic_example():
    assert float(example_output("traffic_simulator").split()[-1]) > 0.7


def test_the_own_algorithm_example(capsys):
    summary = run_json(capsys, "sweep", ROOT / "examples/own_algorithm.toml", "--workers", 1)["summary"]
    assert summary[1]["iqm"] == pytest.approx(summary[1]["best_heuristic"])


def test_the_plain_sb3_example():
    assert example_percentage("sb3_plain") < 40  # Random bids have 65 %.


def test_the_supersuit_example():
    assert example_percentage("sb3_supersuit") < 35  # Random bids have 37 %.
