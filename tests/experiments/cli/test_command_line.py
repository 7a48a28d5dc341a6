"""How a command is told its game: as an argument or a flag, and with changes."""

import json
from pathlib import Path
from typing import get_args

import pytest

import karma_gym as kg
from helpers import PAPER, failure, run_json
from karma_experiments.cli import main
from karma_experiments.cli.bidders import leading_game
from karma_experiments.cli.trained import benchmark_settings
from karma_experiments.inputs.overrides import typed_values
from karma_gym.nash.solver import SolverMethod


def shown(capsys, game, *changes):
    settings = run_json(capsys, "games", game, *(f"--with={each}" for each in changes))
    return kg.load_game(settings).replace(description=kg.load_game(game).description)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [("--version", f"karma-gym {kg.__version__}\n"), ("-h", "Solve Karma games"), ("solve -h", "--with KEY=VALUE")],
)
def test_version_and_help(capsys, arguments, words):
    with pytest.raises(SystemExit, match="0"):
        main(arguments.split())
    assert words in capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "registry"),
    [
        ("train", "karma_agents.training.algorithms.ALGORITHMS"),
        ("benchmark", "karma_agents.training.algorithms.ALGORITHMS"),
        ("simulate", "karma_agents.baselines.registry.TABLES"),
    ],
)
def test_help_lists_what_the_registry_holds(command, registry, capsys, monkeypatch):
    monkeypatch.setattr(registry, {"one": None, "another": None})
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert "one, another" in " ".join(capsys.readouterr().out.split())


def test_the_default_benchmark_takes_the_sb3_learners_and_the_slowest_first():
    slow = ["stock_maskable_ppo", "plain_maskable_ppo"]
    assert list(benchmark_settings(None, None)) == [*slow, "maskable_ppo", "ppo", "dqn", "a2c"]


def test_the_default_benchmark_lengthens_no_slow_learners_run():
    usual = benchmark_settings(None, None)
    longer = benchmark_settings(None, 50_000_000)
    assert [name for name in usual if longer[name] == usual[name]] == ["stock_maskable_ppo", "plain_maskable_ppo"]
    assert {each["steps"] for each in benchmark_settings(None, 20_000).values()} == {20_000}
    assert benchmark_settings(["stock_maskable_ppo"], 200_000)["stock_maskable_ppo"]["steps"] == 200_000


def test_a_changed_game_is_solved_and_says_that_it_was_changed(capsys):
    result = run_json(capsys, "solve", "paper_society", "--with", "mean_karma=3", "--with", "auction.min_bid=2")
    expected = kg.load_game("paper_society").replace(mean_karma=3, auction={"min_bid": 2})
    assert result["mean_cost"] == kg.solve(expected).mean_cost
    assert result["game"]["description"].endswith("Changed: mean_karma=3, auction.min_bid=2")


@pytest.mark.parametrize(
    "command",
    ["simulate --epochs 2", "train --algorithm tabular_q --steps 2000", "benchmark --algorithm tabular_q --steps 2000"],
)
def test_each_command_takes_a_game_and_changes(capsys, command):
    game = run_json(capsys, *command.split(), "paper_society", "--with", "mean_karma=2")["game"]
    assert (game["name"], game["mean_karma"]) == ("paper_society", 2)


def test_keys_reach_every_setting(capsys):
    kind = PAPER.types[0].model_dump()
    assert shown(capsys, "paper", "types[0].discount=0.9") == PAPER.replace(types=[kind | {"discount": 0.9}])
    assert shown(capsys, "paper", "types.0.urgency[0]=1/4", "types.0.urgency[1]=3/4").types[0].urgency == (0.25, 0.75)
    assert shown(capsys, "paper", "urgency_costs=[1, 5]").urgency_costs == (1, 5)
    assert shown(capsys, "paper", "Auction.Receiver = society") == PAPER.replace(auction={"receiver": "society"})
    assert shown(capsys, "paper_society", "auction={min_bid = 1}").auction.receiver == "society"
    assert shown(capsys, "five_routes", "options[0].price=7").prices[0] == 7
    assert shown(capsys, "two_types", "types[*].discount=0.5").discounts.tolist() == [0.5, 0.5]


def test_changes_are_made_at_once_and_none_clears_a_setting(capsys):
    whole = ("auction.participants=all", "auction.capacity=0.3", "auction.receiver=society")
    assert shown(capsys, "paper", *whole).auction.winning_share == 0.3
    Path("capped.json").write_text(json.dumps(PAPER.replace(currency={"cap": 9}).to_dict()), encoding="utf-8")
    assert shown(capsys, "capped.json", "currency.cap=none", "currency.redistribution=none") == PAPER


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("paper --game patient", "two games are given"),
        ("--with mean_karma", "must be KEY=VALUE"),
        ("--with mean_krama=3", "did you mean 'mean_karma'"),
        ("--with min_bid=3", "did you mean 'auction.min_bid'"),
        ("--with types.discount=0.5", "did you mean 'types[0].discount'"),
        ("--with types[1].discount=0.5", "numbered 0 to 0"),
        ("--with types[-1].discount=0.5", "no setting"),
        ("--with winning_costs[0]=1", "give its whole value"),
        ("--with auction..min_bid=1", "is no key"),
        ("--with mean_karma=0,5", "a point for decimals"),
        ("--with mean_karma=nan", "finite"),
        ("--with types[0].discount=1", "must be less than 1"),
        ("--with mean_karma=2 --with mean_karma=3", "twice"),
        ("--with urgency_costs=[0,1] --with urgency_costs[1]=3", "the same setting"),
    ],
)
def test_a_bad_change_is_named(arguments, words):
    assert words in failure("solve", *arguments.split())
    assert not Path("runs").exists()


def test_values_are_split_only_at_their_own_commas():
    assert typed_values("2, 0.5,peer,1/3,[0,3],'a,b',{x=1,y=2}") == [
        2,
        0.5,
        "peer",
        "1/3",
        [0, 3],
        "a,b",
        {"x": 1, "y": 2},
    ]


def test_a_game_is_told_from_a_bidder():
    assert leading_game(["two-types", "a.zip"]) == ("two-types", ["a.zip"])
    assert leading_game(["mine.toml", "halving"]) == ("mine.toml", ["halving"])
    assert leading_game(["halving", "a.zip"]) == (None, ["halving", "a.zip"])


@pytest.mark.filterwarnings("ignore::karma_gym.ConvergenceWarning")
def test_solve_fails_on_an_uncertified_result_only_if_asked(capsys):
    assert run_json(capsys, "solve", "--strict")["converged"]
    assert not run_json(capsys, "solve", "--max-iterations", 1)["converged"]
    assert "not certified" in failure("solve", "--max-iterations", 1, "--strict", "--out", "out")
    assert not kg.Equilibrium.load("out/equilibrium.npz").converged


@pytest.mark.filterwarnings("ignore::karma_gym.ConvergenceWarning")
@pytest.mark.parametrize("method", get_args(SolverMethod))
def test_solve_offers_every_method(capsys, method):
    found = run_json(capsys, "solve", "--method", method, "--max-iterations", 40, "--out", "out")
    assert kg.Equilibrium.load("out/equilibrium.npz").method == found["settings"]["method"] == method
    assert found["exploitability"] == pytest.approx(kg.solve(method=method, max_iterations=40).exploitability)
    assert found["exploitability"] < 0.3  # Random bids have 1.39.


@pytest.mark.filterwarnings("ignore::karma_gym.ConvergenceWarning")
def test_a_simulation_records_whether_its_equilibrium_is_certified(capsys, monkeypatch):
    assert run_json(capsys, "simulate", "--epochs", 2)["converged"]
    rough = kg.solve(max_iterations=1)
    monkeypatch.setattr("karma_gym.nash.references.reference_equilibrium", lambda _: rough)
    assert run_json(capsys, "simulate", "--epochs", 2)["converged"] is False
