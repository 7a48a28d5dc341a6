import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import lognorm, norm

import karma_gym as kg
from helpers import ROOT, failure, run_json
from karma_experiments.case_study import calibration, report
from karma_experiments.case_study.markets import MoneyMarket, karma_game
from karma_experiments.case_study.scenario import (
    NEW_YORK,
    from_brackets,
    hourly_wages,
    load_scenario,
    lognormal,
    other_wages,
    read_scenario,
)
from karma_experiments.case_study.study import study, swept_ginis
from karma_gym.economy.metrics import gini

SCENARIO, WAGES = load_scenario(NEW_YORK)
RIVER_TOWN = ROOT / "examples/scenario/river_town.toml"
TYPED = ROOT / "tests/experiments/case_study/wages/typed"


def test_the_census_incomes_have_their_stated_top_edge_and_gini():
    assert (WAGES.mean(), WAGES[-1] * 113_315 / 69.5) == pytest.approx((69.5, 578_593), rel=3e-4)
    assert gini(WAGES) == pytest.approx(0.53, abs=0.005)


def test_the_calibrated_numbers_are_what_their_fits_give():
    found = calibration.fitted_and_shipped()
    fitted, shipped = found.pop("karma.discount")
    assert fitted == pytest.approx(shipped, abs=0.003)
    for fitted, shipped in found.values():
        last_digit = 10.0 ** -len(str(shipped).partition(".")[2])
        assert fitted == pytest.approx(shipped, abs=0.501 * last_digit)
    assert (
        NEW_YORK.read_text(encoding="utf-8").count("# calibrated")
        == len([key for key in found if "free_flow" not in key]) + 1
    )


def test_new_york():
    found = study(SCENARIO, WAGES, 0, lambda *_: None)
    tables = report.records(found)
    differences = {row["figure"]: row["difference"] for row in tables["paper"]}
    for starts, count, limit in ((("tunnel flow", "mean time"), 6, 0.005), (("toll", "mean urgency"), 7, 0.07)):
        chosen = [abs(value) for figure, value in differences.items() if figure.startswith(starts)]
        assert len(chosen) == count
        assert max(chosen) < limit
    assert abs(differences["threshold, scenario 1"]) < 0.15
    rows = {row["figure"]: row for row in tables["paper"]}
    assert [rows[f"toll ($), scenario {number}"]["lognormal"] for number in (1, 2, 3)] == pytest.approx(
        [20.90, 24.08, 28.78], abs=0.02
    )
    assert {rows[f"time (min), {group} incomes, money"]["kind"] for group in ("lowest", "highest")} == {"calibrated"}
    assert found.ginis[0] < gini(WAGES) < found.ginis[-1]

    # Under a toll, the error comes mostly from the incomes drawn, 1,000 to a decile.
    for row in tables["access"]:
        draws = (
            min(row["trips"], 10_000 if row["by"] == "urgency" else 1000) if row["market"] == "money" else row["trips"]
        )
        assert row["simulated"] == pytest.approx(row["computed"], abs=4 * 0.5 / np.sqrt(draws))

    for number, case in enumerate(found.cases, 1):
        preset = kg.load_game(f"new_york_{number}")
        computed = karma_game(SCENARIO.karma, case.markets["karma"].chances, case.threshold)
        assert (preset.mean_karma, preset.urgency_costs, preset.discounts) == (
            10,
            computed.urgency_costs,
            computed.discounts,
        )
        np.testing.assert_allclose(preset.initial_urgency, computed.initial_urgency, atol=1e-8)
        assert kg.solve(preset).access_share == pytest.approx(found.target, abs=0.002)

    first = tables["prices"][0]
    assert first["lowest_access_share"] < found.target - 0.01 < found.target + 0.01 < first["highest_access_share"]
    assert first["highest_mean_cost"] > 1.03 * first["lowest_mean_cost"]
    assert report.equilibria_table(found).rows[0][1:3] == ["5.26", str(first["equilibria_found"])]

    documented = (ROOT / "docs/case-study.md").read_text(encoding="utf-8")
    headlines = report.paper_table(found, headlines=True).rows
    assert len(headlines) == 12
    for figure, kind, *figures in headlines:
        # The solver may settle on a neighbouring equilibrium of the Karma market, so only the tolls are exact.
        assert f"| {' | '.join([figure, kind, *figures[: None if 'toll' in figure else 1]])} |" in documented


@pytest.mark.parametrize("inequality", [0.05, 0.4, 0.61, 0.9])
def test_the_gini_sweep_covers_the_wages(inequality):
    ginis = swept_ginis(lognormal(30, inequality))
    assert ginis[0] <= min(inequality, 0.2) < max(inequality - 1e-3, 0.6) <= ginis[-1] < 1


def test_the_optimum_is_the_best_split_on_a_grid():
    shares = np.linspace(0, 1, 10_001)
    assert SCENARIO.roads.optimal_share() == pytest.approx(shares[SCENARIO.roads.mean_time(shares).argmin()], abs=1e-4)


def test_the_toll_matches_the_closed_form_for_one_urgency():
    sigma, roads = np.sqrt(2) * norm.ppf(0.7), SCENARIO.roads
    marginal_wage = lognorm.isf(0.3, sigma, scale=50 * np.exp(-(sigma**2) / 2))
    toll = marginal_wage * roads.time_saved(0.3) / 60 + roads.fuel_saved
    assert MoneyMarket(roads, lognormal(50, 0.4), np.ones(1)).share_at(toll) == pytest.approx(0.3, abs=1e-5)


def test_wage_distributions_have_their_mean_and_gini():
    assert (lognormal(50, 0.4).mean(), gini(lognormal(50, 0.4))) == pytest.approx((50, 0.4), rel=1e-4)
    even = from_brackets(np.array([0.0, 10]), np.array([10.0, 40]), np.array([1.0, 3]))
    assert (even.mean(), gini(even)) == pytest.approx((20, 1 / 3), rel=1e-4)


@pytest.mark.parametrize(
    ("scenario", "file", "inequality", "changes", "mean"),
    [
        (NEW_YORK, "words.csv", None, {}, 69.5),
        (NEW_YORK, "words.csv", None, {"wages.hours": 2080}, 38_375 / 2080),
        (NEW_YORK, "open_top.csv", None, {"wages.mean": 40_000, "wages.hours": 2000}, 20),
        (NEW_YORK, None, 0.375, {}, 69.5),
        (RIVER_TOWN, "words.csv", None, {}, 38_375 / 1800),
        (RIVER_TOWN, None, 0.2, {}, 51_875 / 1800),
    ],
)
def test_other_wages_can_be_tried(scenario, file, inequality, changes, mean):
    tried = read_scenario(scenario, changes, other_wages(scenario, file and TYPED / file, inequality))
    wages, account = hourly_wages(tried.wages, scenario.parent)
    assert wages.mean() == pytest.approx(mean)
    assert f"{mean:.2f} an hour" in account
    assert file or gini(wages) == pytest.approx(inequality, abs=1e-4)


def test_a_scenario_of_ones_own(capsys):
    wages = ["--wages", TYPED / "open_top.csv"]
    assert "top_edge = " in failure("case-study", "--scenario", RIVER_TOWN, *wages)
    wages += ["--with", "wages.top_edge=100_000"]
    result = run_json(capsys, "case-study", "--scenario", RIVER_TOWN, *wages, "--out", "out")
    assert [row["share"] for row in result["costs"][1:]] == pytest.approx([0.35, 0.35], abs=1e-4)
    assert "paper" not in result
    assert "3 rows, with wages from 'Household income'; weights from 'Percent'" in result["wages"]
    assert "their mean is 38,375" in Path("out/report.html").read_text("utf-8")
    assert json.loads(Path("out/run.json").read_text(encoding="utf-8"))["prices"] == result["prices"]
    assert {"report.html", "costs.csv", "access.csv"} <= {path.name for path in Path("out").iterdir()}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("demand =", "target_share = 0.7\ndemand =", "no price reaches target_share"),
        ("demand =", "target_share = 0.55\ndemand =", "no Karma threshold reaches"),
        ("28.45", "50", "slower one even when it is empty"),
        ("hourly_mean = 69.5", "gini = 37.5", "wages.gini = 37.5"),
        ('file = "new_york_incomes.csv"', "", "either mean and gini, or file"),
        ('file = "new_york_incomes.csv"', "gini = 0.3", "hourly_mean needs a file"),
        ("hourly_mean = 69.5", "", "set wages.hours"),
        ("hourly_mean = 69.5", "hourly_mean = 69.5\nhours = 9", "hours or hourly_mean, not both"),
        ("hourly_mean = 69.5", "top_edge = 1e6", "top_edge or mean, not both"),
        ("hourly_mean = 69.5", 'wage_column = "pay"', "the columns are 1 'Household income', 2 "),
        ("p = 0.6", "shares = [0.333, 0.333, 0.333]", "1/3"),
    ],
)
def test_an_impossible_scenario_says_so(old, new, words):
    shutil.copy(NEW_YORK.with_name(SCENARIO.wages.file), ".")
    Path("scenario.toml").write_text(NEW_YORK.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    assert words in failure("case-study", "--scenario", "scenario.toml")
