"""The stored results, and the pages and pictures that show them."""

import runpy

import pytest

from helpers import ROOT
from karma_experiments.suite.definitions import FIRST_SEED, KARMA_V2, RANKED_SUITES
from karma_experiments.suite.figures import games_figure
from karma_experiments.suite.results import identity_of, stored_results
from karma_experiments.suite.standings import rankings, table_by_game
from karma_experiments.sweeps.run_table import Entry, Result

EXPLOITABILITY = "relative_exploitability"


@pytest.fixture(scope="module")
def results_page():
    return runpy.run_path(ROOT / "docs/results_page.py")


def test_the_stored_results_are_the_published_runs():
    script = runpy.run_path(ROOT / "experiments/results.py")
    for name, runs in script["published_runs"](script["SWEEPS"]).items():
        suite = RANKED_SUITES[name]
        stored = stored_results(suite)
        assert [each.identity for each in stored] == [identity_of(run, suite) for run in runs]
        assert min(each.seed for each in stored) >= FIRST_SEED


@pytest.mark.parametrize("name", ["docs/results.md", "README.md"])
def test_the_stored_results_fill_the_tables_of_the_manual(name, results_page):
    page = (ROOT / name).read_text(encoding="utf-8")
    assert "<!-- table: " in page
    assert results_page["with_tables"](page) == page


def test_the_manual_shows_no_row_with_fewer_than_three_seeds(results_page):
    one_seed = {Entry("dqn", "join", "", "100000"): "dqn"}
    with pytest.raises(ValueError, match="fewer than 3 seeds"):
        results_page["JOINING"]._replace(shown=one_seed).table()


def result(algorithm, budget, steps, efficiency=None):
    row = Result("paper", algorithm, "self_play", "", budget, 10, steps, 1.0, 0.02, False)
    return row._replace(efficiency=efficiency, description="yours")


def test_the_picture_of_every_game_gives_each_methods_budget():
    runs = [result("dqn", "100000", 100_352), result("ppo", "tuned", 24_009_984), result("halving", "none", 0)]
    (legend,) = games_figure(KARMA_V2, runs, EXPLOITABILITY, ["paper"]).legends
    labels = [text.get_text() for text in legend.get_texts()]
    assert labels == ["dqn (yours), 100,000 steps", "ppo (yours), 24 million steps", "halving"]


def test_efficiency_tells_hoarders_from_a_population_that_is_as_exploitable():
    runs = [result("hoarders", "tuned", 1, 0.03), result("traders", "tuned", 1, 0.9)]
    (ranking,) = rankings(KARMA_V2, runs, [EXPLOITABILITY], ["paper"])
    table = ranking.table()
    column = list(table.header).index("efficiency")
    assert {row[0]: row[column] for row in table.rows} == {"hoarders": "0.03", "traders": "0.90"}


def test_the_table_of_games_names_the_tuning_and_explains_the_bottlenecks_efficiency():
    def table(measure, game):
        return table_by_game(KARMA_V2, stored_results(), measure, [game])

    assert "tuned_rule (for regret)" in [row[0] for row in table("relative_regret", "bottleneck").rows]
    assert "tuned_rule (for exploitability)" in [row[0] for row in table(EXPLOITABILITY, "bottleneck").rows]
    assert "random play can be more efficient" in table(EXPLOITABILITY, "bottleneck").footnote
    assert "random play" not in table(EXPLOITABILITY, "paper").footnote
