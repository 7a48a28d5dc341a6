"""The suite karma-few ranks each run in the small economy that it was trained in."""

import csv
import hashlib
import json
from pathlib import Path

import pytest

import karma_gym as kg
from helpers import ROOT, failure, run_json
from karma_experiments.game_sets import FEW_ECONOMIES
from karma_experiments.suite.definitions import KARMA_FEW
from karma_experiments.suite.results import result_of, stored_columns, stored_results
from karma_experiments.suite.standings import rankings
from karma_experiments.sweeps.plan import Sweep, planned_runs
from karma_experiments.sweeps.runs import perform

MEASURE = "relative_exploitability"


def planned(algorithm, mode="self_play", **settings):
    plan = {"games": "karma-few", "algorithms": algorithm, "modes": mode, "seeds": [10], "settings": settings}
    return list(planned_runs(Sweep.parse(plan, "sweep"), ROOT, for_suite=True))


def stored(game, algorithm):
    (row,) = [
        each for each in stored_results(KARMA_FEW) if each[:3] == (game, algorithm, "self_play") and each.seed == 10
    ]
    return row


def test_karma_few_never_changes():
    games = [
        kg.load_game(name).model_dump(mode="json", exclude_defaults=True, exclude={"description"})
        for name, _ in FEW_ECONOMIES
    ]
    assert [size for _, size in FEW_ECONOMIES] == [2, 4, 8, 10, 4, 4, 4]
    assert hashlib.sha256(json.dumps(games, sort_keys=True).encode()).hexdigest()[:16] == "bbcab420efb3fe69"


def test_each_independent_learner_is_one_agent():
    runs = planned("maskable_ppo", "independent")
    assert [(run.settings["num_agents"], run.settings["groups"]) for run in runs] == [(n, n) for _, n in FEW_ECONOMIES]
    assert len({run.key for run in runs}) == len({str(run) for run in runs}) == len(FEW_ECONOMIES)


def test_the_infinite_games_nash_policy_has_its_known_exploitability_among_two_agents():
    run = planned("nash")[0]
    result = result_of(run, perform(run).record, KARMA_FEW)
    assert (result.game, result.num_agents, result.settings) == ("paper, 2 agents", 2, "")
    assert result.score == pytest.approx(0.309, abs=5e-4)
    assert stored_columns(result._replace(seconds=0)) == stored_columns(stored("paper, 2 agents", "nash"))


def test_a_run_with_no_score_in_its_economy_is_not_ranked_by_the_infinite_one():
    record = {"steps": 0, "seconds": 0.0, "curve": [], "score": {MEASURE: 0.0}, "finite_score_error": "MemoryError"}
    with pytest.raises(ValueError, match="no score in its own economy: MemoryError"):
        result_of(planned("nash")[0], record, KARMA_FEW)


def test_a_stored_learners_run_can_be_reproduced():
    run = planned("tabular_q", steps=1_000_000)[0]
    result = result_of(run, perform(run).record, KARMA_FEW)
    row = stored("paper, 2 agents", "tabular_q")
    assert (result.score, result.efficiency) == pytest.approx((row.score, row.efficiency), rel=1e-3)


def test_the_table_labels_its_lower_bounds_and_shows_efficiency():
    (ranking,) = rankings(KARMA_FEW, stored_results(KARMA_FEW), [MEASURE], KARMA_FEW.games)
    table = ranking.table()
    rows = {row[0]: dict(zip(table.header, row, strict=True)) for row in table.rows}
    assert all(row["median, %"].startswith("≥") and row["efficiency"] != "-" for row in rows.values())
    assert "the economy that the run was trained in" in table.footnote
    assert "nash (infinite game)" in rows
    whose = [
        rows[name]["what it is"] for name in ("maskable_ppo", "plain_maskable_ppo", "ippo, env=batched", "halving")
    ]
    assert whose == ["ours, linear", "SB3's own, tuned", "ours, torch example", "baseline"]


def test_the_ippo_example_enters_the_suite(capsys):
    example = f"{ROOT / 'examples/torch_ppo.py'}:ippo"
    options = ("--suite", "karma-few", "--game", "random_1010", "--set", "env=batched", "--quick", "--workers", 1)
    rows = {row["algorithm"]: row for row in run_json(capsys, "suite", example, *options)["summary"]}
    assert rows["ippo (this run)"]["median"] < rows["random"]["median"] / 2
    with Path("runs/suite-few/results.csv").open(encoding="utf-8-sig") as file:
        assert {(row["game"], row["population"]) for row in csv.DictReader(file)} == {("random_1010, 4 agents", "4")}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--suite", "karma-fwe"], "karma-few"),
        (["--suite", "karma-few", "--mode", "join"], "learn from scratch"),
        (["--suite", "karma-few", "--game", "threshold"], "not in karma-few"),
        (["--suite", "karma-few", "--set", "num_agents=3"], "karma-few fixes it"),
    ],
)
def test_a_bad_request_is_refused_before_any_run(arguments, words):
    assert words in failure("suite", "ppo", *arguments)
    assert not Path("runs").exists()
