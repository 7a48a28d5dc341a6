"""Reports say which rule a figure is of, explain a surprising one, and pass warnings on in plain words."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import karma_agents
import karma_gym as kg
from helpers import PAPER, SLOTS, csv_rows, run_text
from karma_experiments import compare, plots
from karma_experiments.comparison.ranking import Bidder, ranking_table
from karma_experiments.measures.traffic import efficiency_notes
from karma_experiments.plots.equilibrium import choices_figure
from karma_experiments.sweeps.plan import load_sweep
from karma_experiments.sweeps.runs import perform
from karma_experiments.sweeps.summary import Summary


def test_a_comparison_labels_its_tuning():
    assert "tuned_rule" in compare({}, PAPER, "out")
    report = Path("out/report.html").read_text(encoding="utf-8")
    assert report.count("tuned_rule") == report.count("tuned_rule (for regret)") == 2
    assert "tuned_rule (for regret)" in [row["label"] for row in csv_rows("out/results.csv")]


def test_a_sweep_gives_each_tuning_its_own_row_and_column():
    text = 'games = ["paper"]\nalgorithms = ["tuned_rule"]\nmodes = ["join", "self_play"]\nseeds = [0]'
    Path("sweep.toml").write_text(text, encoding="utf-8")
    runs = load_sweep(Path("sweep.toml"))[1]
    table = Summary([(run, perform(run).record) for run in runs], {}).table()
    alone, together = (dict(zip(table.header, row, strict=True)) for row in table.rows)
    for_regret = "tuned_rule (for regret)"
    for_exploitability = "tuned_rule (for exploitability)"
    assert (alone["method"], together["method"]) == (for_regret, f"{for_exploitability}, self_play")
    assert (alone[for_regret], alone[for_exploitability]) == ("0.20 %", "-")
    assert (together[for_regret], together[for_exploitability]) == ("-", "0.90 %")


def test_why_random_play_beats_nash_in_the_bottleneck():
    game = kg.load_game("bottleneck")
    random = kg.steady_state(game, karma_agents.heuristics(game)["random"])
    np.testing.assert_allclose(random.flows, 0.1)
    # With no queue, a delay is 4 for each hour early and 16 for each hour late. The mean urgency cost is 2.
    assert random.mean_cost == pytest.approx(2 * np.mean([8, 7, 6, 5, 4, 3, 2, 1, 0, 4]))

    footnote = ranking_table([Bidder("mine", None, karma_agents.score(lambda seen: 0 * seen[:, 0]))], game).footnote
    assert "On bottleneck, random play can be more efficient than Nash" in footnote
    roomy = game.replace(queue={"capacity": 0.3})
    assert efficiency_notes([PAPER, kg.load_game("five_routes"), roomy]) == []


def test_pictures_of_options_label_their_share_axis():
    nash = kg.solve(SLOTS)
    alone = Figure().add_subplot()
    plots.plot_choices(alone, nash)
    side_by_side = choices_figure(nash, {"one": nash.policy, "other": nash.policy}).axes[0]
    assert all(ax.get_ylabel().startswith("share of choices") for ax in (alone, side_by_side))


def test_a_sweep_prints_a_workers_warning_once_and_plainly(capfd):
    source = (
        "import warnings\n\n"
        "def learn(env, seed):\n"
        "    warnings.warn('mind the gap')\n"
        "    return lambda observations: observations[:, 0]\n"
    )
    Path("mine.py").write_text(source, encoding="utf-8")
    Path("sweep.toml").write_text('games = ["paper"]\nalgorithms = ["mine.py:learn"]\nseeds = [0, 1]', encoding="utf-8")
    _, printed = run_text(capfd, "sweep", "sweep.toml", "--out", "out", "--workers", 1)
    (line,) = [line for line in printed.splitlines() if "mind the gap" in line]
    assert line.startswith("warning: paper")
    assert line.endswith("seed 0: mind the gap")
    assert "Warning" not in printed
