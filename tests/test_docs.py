"""The code in the README, the manual and the examples runs and prints what they say, and their links lead somewhere."""

import importlib
import inspect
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
from public_names import public_names
from run_page import agrees, blocks, run_page

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page(page):
    if page != TUTORIAL:
        run_page(page)
    languages = re.findall(r"^ *```(\w+)", page.read_text(encoding="utf-8"), re.MULTILINE)
    assert set(languages) <= {"python", "py", "text", "toml", "sh", "bat", "diff"}, "nothing checks such a block"

    for text in blocks(page, "toml"):
        Path("file.toml").write_text(text, encoding="utf-8")
        reader = load_sweep if "seeds" in text else load_scenario if "demand" in text else kg.load_game
        reader(Path("file.toml"))

    commands = typer.main.get_command(app).commands
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("karma-gym"):
            _, name, *arguments = shlex.split(line, comments=True)
            commands[name].make_context(name, arguments)

    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()


def page_of(text):
    page = Path("page.md")
    page.write_text(text, encoding="utf-8")
    return page


@pytest.mark.parametrize(
    ("stated", "printed", "right"),
    [
        ("0.405", "0.40549", True),
        ("0.405", "0.40551", False),
        ("0.405", "-0.405", False),
        ("0.405", "nan", False),
        ("0.000", "3e-07", True),
        ("2e-06", "2.6e-06", False),
        ("True 25.5%", "True 25.5%", True),
        ("True 25.5%", "False 25.5%", False),
        ("0.1", "0.1 0.2", False),
        ("[0.09 0.00]", "[0.0877 0.    ]", True),
        ("{'agent_0': 0.66}", "{'agent_1': 0.659}", False),
        ("about 0.01", "0.019", True),
        ("about 0.01", "0.021", False),
        ("about 0.01", "0.004", False),
        ("about -2", "-3", True),
        ("about 0.01 0.5", "0.01 0.6", False),
    ],
)
def test_a_stated_value_is_compared_to_the_digits_shown(stated, printed, right):
    assert agrees(stated, printed) == right


@pytest.mark.parametrize(
    "text",
    [
        "```python\nprint(1 / 4)  # VALUE\n```",
        "```python\nprint(\n    1 / 4,\n)  # VALUE\n```",
        "```python\ndef show():\n    print(1 / 4)  # VALUE\n```\nLater:\n```python\nshow()\n```",
        "```python\nprint(1)\nprint(1 / 4)\n```\n\n```text\n1\nVALUE\n```",
    ],
)
def test_a_page_with_a_wrong_value_fails(text):
    run_page(page_of(text.replace("VALUE", "0.25")))
    with pytest.raises(ValueError, match=r"page.md, line \d: says .*0.26.*, but printed .*0.25"):
        run_page(page_of(text.replace("VALUE", "0.26")))


@pytest.mark.parametrize(
    "text",
    [
        "```python\nshare = 1 / 4  # 0.25\n```",
        "```python\nshare = 1 / 4  # which is 25 %\n```",
        "```python\nprint(1 / 4)\n# 0.25\n```",
        "```python\nprint(1 / 4)  # a quarter\n```",
        "```python\nif False:\n    print(1 / 4)  # 0.25\n```",
        "```py\nprint(1 / 4)  # 0.25\n```",
    ],
)
def test_a_value_that_cannot_be_checked_fails(text):
    with pytest.raises(ValueError, match="but printed"):
        run_page(page_of(text))


def test_the_tutorial_prints_and_draws_what_it_shows():
    ranking = list(run_page(TUTORIAL)["scores"])
    text = TUTORIAL.read_text(encoding="utf-8")
    assert {path.name for path in Path().glob("*.png")} == set(re.findall(r"!\[.*\]\((.*)\)", text))
    assert ranking[:5] == ["nash", "tuned_rule", "halving", "my model", "thirds"]


def test_the_readme_and_the_site_list_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    index = (ROOT / "docs/index.md").read_text(encoding="utf-8")
    pages = [page.stem for page in PAGES[1:] if page.stem != "index"]
    assert [name for name in pages if f"](docs/{name}.md) |" not in readme] == [], "add these to the README's table"
    assert [name for name in pages if name not in index.splitlines()] == [], "add these to docs/index.md"


@pytest.mark.parametrize(("package", "names"), public_names().items(), ids=public_names())
def test_every_public_name_has_a_docstring(package, names):
    things = {each: getattr(importlib.import_module(package), each) for each in names}
    things = {each: thing for each, thing in things.items() if inspect.isfunction(thing) or inspect.isclass(thing)}
    # A dataclass or a named tuple that has none is given its signature.
    bare = [each for each, thing in things.items() if (thing.__doc__ or f"{each}(").startswith(f"{each}(")]
    assert bare == []


def test_the_manual_names_every_setting_and_preset():
    manual = (ROOT / "docs/games.md").read_text(encoding="utf-8")
    settings = kg.load_game("paper").model_dump()
    keys = {*settings, *settings["types"][0], *settings["auction"], *settings["currency"]}
    keys -= {"types", "auction", "currency"}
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


def test_the_own_solver_example():
    pure, mixed = example_output("own_solver").splitlines()
    assert pure.endswith(", certified")
    assert "not certified: exploitability" in mixed


def test_the_supersuit_example():
    assert example_percentage("sb3_supersuit") < 16  # Untrained: 30 %.
