"""Commands, tables and plots for games with options."""

import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import karma_agents
import karma_gym as kg
from helpers import PAPER, SLOTS, failure, run_json
from karma_experiments import compare, plots
from karma_experiments.cli import main
from karma_experiments.measures.traffic import beside_yardsticks
from karma_experiments.output.traffic import traffic_tables


def test_solve_sets_the_yardsticks_beside_the_equilibrium(capsys):
    traffic = run_json(capsys, "solve", "five_routes")["traffic"]
    assert [each["social_cost"] for each in traffic.values()] == pytest.approx([0.4305, 0.5368, 0.4305], abs=1e-4)
    # With no pricing every route in use takes 0.7341, and 95 % travel, with a mean urgency of 1.
    assert traffic["no_pricing"]["mean_cost"] == pytest.approx(0.95 * 0.7341, abs=1e-4)


def test_simulate_prints_them(capsys):
    with pytest.raises(SystemExit) as stop:
        main(["simulate", "five_routes", "--policy", "halving", "--epochs", "20"])
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert not stop.value.code
    assert next(line[2] for line in lines if line[:2] == ["no", "pricing"]) == "0.53677"
    assert next(line[2:5] for line in lines if line[:2] == ["route", "3"])[1:] == ["0.2779", "0.0000"]


def test_the_tables_agree_with_simulations_and_mark_what_is_in_doubt():
    nash = kg.solve(SLOTS)
    run = kg.simulate(SLOTS, nash.policy, 50_000, 20, seed=0, start=nash)
    for predicted, seen in zip(beside_yardsticks(nash).values(), beside_yardsticks(run).values(), strict=True):
        np.testing.assert_allclose(np.hstack(predicted), np.hstack(seen), rtol=0.01, atol=0.005)
    assert [row[0] for row in traffic_tables(nash)[0].rows] == ["Karma", "no pricing", "optimum ~"]
    with pytest.warns(kg.ConvergenceWarning):
        assert traffic_tables(kg.solve(SLOTS, max_iterations=1))[0].rows[0][0] == "Karma ~"


def test_plots_tell_options_from_bids():
    policy = np.zeros((1, 2, 1, 3 * 3))
    policy[0, 0, 0, [0, 2]], policy[0, 1, 0, 2 * 3 + 1] = (0.25, 0.75), 1
    state, (choices, bids, flows) = kg.steady_state(SLOTS, policy), Figure().subplots(3)
    calm, urgent = np.split(plots.plot_choices(choices, state).get_array(), 2)
    assert [(calm == option).mean() for option in range(3)] == [0.25, 0, 0.75]
    assert (urgent == 1).all()
    assert plots.plot_policy(bids, policy, balances=4, game=SLOTS).get_array().argmax(axis=0).tolist() == [0, 1, 2, 2]
    plots.plot_flows(flows, state)
    assert [bar.get_height() for bar in flows.containers[0]] == pytest.approx([0.7 / 4, 0.3, 0.7 * 3 / 4])
    with pytest.raises(ValueError, match="lists none"):
        plots.plot_delays(flows, kg.solve(PAPER))


def test_a_report_keeps_an_options_name_as_text():
    game = SLOTS.replace(options=[dict(each) | {"name": f"<b>$\\x{n}$ 早"} for n, each in enumerate(SLOTS.options)])
    compare({"first": lambda seen: np.zeros(len(seen))}, game, "out")
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "Flows and delays" in page
    assert "&lt;b&gt;$\\x2$ 早" in page


def test_explore_ranks_by_societys_cost(capsys):
    Path("slots.json").write_text(json.dumps(SLOTS.to_dict()), encoding="utf-8")
    found = run_json(capsys, "explore", "slots.json", "--vary", "queue.late=4,8", "--best-by", "social_cost")
    for row in found["designs"]:
        game = SLOTS.replace(queue={"late": row["queue.late"]})
        assert row["social_cost"] == pytest.approx(kg.solve(game).social_cost, rel=1e-3)
        assert row["optimum_cost"] == kg.yardsticks(game).optimum.cost < row["no_pricing_cost"]
    assert found["best"]["social_cost"] == min(row["social_cost"] for row in found["designs"])
    assert "games with options" in failure("explore", "paper", "--vary", "mean_karma=2", "--best-by", "social_cost")


@pytest.mark.parametrize("command", ["solve paper", "simulate paper", "evaluate paper halving", "benchmark paper"])
def test_what_needs_an_equilibrium_names_the_assumption(command):
    assert "random matching" in failure(*command.split(), "--with", "auction.matching=ring")


def test_a_policy_is_drawn_for_the_game_that_is_named():
    game = kg.load_game("five_routes")
    policy = karma_agents.heuristics(game)["random"]
    ax = Figure().add_subplot()
    by_name, loaded, undecoded = (plots.plot_policy(ax, policy, game=each) for each in ("five_routes", game, None))
    np.testing.assert_array_equal(by_name.get_array(), loaded.get_array())
    assert by_name.get_array().shape != undecoded.get_array().shape
