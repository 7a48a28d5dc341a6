import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import lognorm, norm

import karma_gym as kg
from helpers import ROOT, failure, run_json
from karma_experiments.case_study import report, results
from karma_experiments.case_study.karma import karma_game
from karma_experiments.case_study.money import MoneyMarket
from karma_experiments.case_study.scenario import NEW_YORK, load_scenario
from karma_experiments.case_study.study import study
from karma_experiments.case_study.wage_file import read_brackets
from karma_experiments.case_study.wages import from_brackets, lognormal
from karma_gym.economy.metrics import gini

SCENARIO, WAGES = load_scenario(NEW_YORK)


def test_new_york():
    found = study(SCENARIO, WAGES, 0, lambda *_: None)
    tables = results.tables(found)
    differences = {row["figure"]: row["difference"] for row in tables["paper"]}
    for starts, count, limit in ((("tunnel flow", "mean time"), 6, 0.005), (("toll", "mean urgency"), 7, 0.15)):
        chosen = [abs(value) for figure, value in differences.items() if figure.startswith(starts)]
        assert len(chosen) == count
        assert max(chosen) < limit
    assert abs(differences["threshold, scenario 1"]) < 0.15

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

    documented = (ROOT / "docs/case-study.md").read_text()
    assert all(
        f"| {figure} | {kind} | {paper} |" in documented for figure, kind, paper, *_ in report.paper_table(found).rows
    )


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


CLEAN = "lower,upper,share\n10,20.5,0.25\n20.5,40,0.5\n40,1500,0.25\n"


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ",").upper().encode(),
        f"Wages, 2022,\n,,\n{CLEAN}Total,,1\n\nSource: made up\n".encode(),
        b'From ($),To ($),Share of workers (%)\n$40.00,"$1,500.00",25%\n$20.50,$40.00,50%\n$10.00,$20.50,25%',
        "sep=;\nmin;max;households\n10 €;20,5 €;1.000\n20,5 €;40 €;2.000\n40 €;1.500 €;1.000".encode(),
        b"wage,share\n10-20.5,25\n20.5 - 40,50\n40 to 1500,25",
    ],
    ids=range(7),
)
def test_a_wage_file_reads_the_same_however_it_was_saved(data):
    Path("wages.csv").write_bytes(data)
    lower, upper, shares = read_brackets(Path("wages.csv"))
    assert [lower.tolist(), upper.tolist(), (shares / shares.sum()).tolist()] == [
        [10, 20.5, 40],
        [20.5, 40, 1500],
        [0.25, 0.5, 0.25],
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN.partition("\n")[2], "no row of headings"),
        (CLEAN.rpartition("40,1500")[0], "sum to 0.75"),
        (CLEAN.replace(".", ","), "line 2 has more cells"),
        (CLEAN.replace("1500", ""), "line 4: the bracket has no upper edge"),
        (CLEAN.replace("1500", "lots"), "line 4: 'lots' is not a number"),
        (CLEAN.replace("10,", "-10,"), "line 2: '-10' is not a number"),
        (CLEAN.replace("20.5,40", "15,40"), "line 3: the bracket runs backwards, or overlaps"),
        ("lower;upper;share\n10;1.500;100", "thousands separator"),
        ("lower;upper;share\n10,5;20.5;100", "decimal point and others"),
    ],
)
def test_a_doubtful_wage_file_is_refused(text, words):
    Path("wages.csv").write_text(text)
    with pytest.raises(ValueError, match=re.escape(words)):
        read_brackets(Path("wages.csv"))


def test_a_scenario_of_ones_own(capsys):
    result = run_json(capsys, "case-study", "--scenario", ROOT / "examples/scenario/river_town.toml", "--out", "out")
    assert [row["share"] for row in result["costs"][1:]] == pytest.approx([0.35, 0.35], abs=1e-4)
    assert "paper" not in result
    assert json.loads(Path("out/run.json").read_text())["prices"] == result["prices"]
    assert {"report.html", "costs.csv", "access.csv"} <= {path.name for path in Path("out").iterdir()}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("demand =", "target_share = 0.7\ndemand =", "no price reaches target_share"),
        ("demand =", "target_share = 0.55\ndemand =", "no Karma threshold reaches"),
        ("28.45", "50", "slower one even when it is empty"),
        ("gini = 0.375", "gini = 37.5", "wages.gini = 37.5"),
        ("gini = 0.375", "", "either mean and gini, or file"),
        ("p = 0.6", "shares = [0.333, 0.333, 0.333]", "1/3"),
    ],
)
def test_an_impossible_scenario_says_so(old, new, words):
    Path("scenario.toml").write_text(NEW_YORK.read_text().replace(old, new))
    assert words in failure("case-study", "--scenario", "scenario.toml")
