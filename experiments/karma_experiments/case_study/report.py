"""A study's results: the rows that go to CSV files and to `run.json` alike, the tables, and the HTML report."""

from typing import Any

from karma_experiments.case_study import figures, paper
from karma_experiments.case_study.scenario import NEW_YORK, read_scenario
from karma_experiments.case_study.study import COMMUTERS, DAYS, Case, Study, swept_ginis
from karma_experiments.output.page import Page
from karma_experiments.output.tables import Table, number, percent, span, table_of

Rows = list[dict[str, Any]]

_COSTS = {
    "flow": ("flow on the priced route (veh/h)", ",.0f"),
    "share": ("share on the priced route", ".2%"),
    "mean_time": ("mean travel time (min)", ".2f"),
    "vehicle_hours": ("total travel time (veh h)", ",.0f"),
    "fuel": ("fuel", ".2f"),
    "fees": ("fees", ".2f"),
    "time_cost": ("time cost", ".2f"),
    "total_cost": ("total cost", ".2f"),
    "flat_time_cost": ("time cost at the mean value of time", ".2f"),
}
_ENOUGH_TRIPS = 10_000


def _prices(case: Case) -> Rows:
    row: dict[str, Any] = {
        "toll": case.markets["money"].toll,
        "threshold": case.threshold,
        "exploitability": case.exploitability,
    }
    for market in ("money", "karma"):
        priced, free = case.markets[market].mean_urgencies
        row |= {f"{market}_urgency_priced": priced, f"{market}_urgency_free": free}
    row |= {"crossover_gini": case.crossover, "equilibria_found": len(case.equilibria)}
    for name in ("access_share", "mean_cost"):
        lowest, highest = case.equilibria.range_of(name)
        row |= {f"lowest_{name}": lowest, f"highest_{name}": highest}
    return [row]


def _costs(case: Case) -> Rows:
    return [{"market": market, **outcome.costs()} for market, outcome in case.markets.items()]


def _demand(case: Case) -> Rows:
    return [
        {"market": market, "price": price, "share": share}
        for market, curve in case.demand_curves.items()
        for price, share in curve
    ]


def _access(case: Case) -> Rows:
    rows = []
    for row in case.commuters:
        outcome = case.markets[row["market"]]
        rows.append(row | {"mean_time": outcome.roads.mean_time(outcome.share, row["computed"])})
    return rows


def _gini_sweep(case: Case) -> Rows:
    karma = case.markets["karma"].mean_urgencies[0]
    return [
        {"gini": gini, "money_urgency_priced": money, "karma_urgency_priced": karma}
        for gini, money in zip(swept_ginis(case.markets["money"].wages), case.money_urgency, strict=True)
    ]


_TABLES = {"prices": _prices, "costs": _costs, "demand": _demand, "access": _access, "gini_sweep": _gini_sweep}
FILES = [f"{name}.csv" for name in (*_TABLES, "paper")]


def records(study: Study) -> dict[str, Rows]:
    found = {
        name: [{"urgencies": case.name, **row} for case in study.cases for row in rows(case)]
        for name, rows in _TABLES.items()
    }
    return found | ({"paper": paper.comparison(study)} if paper.is_the_papers(study) else {})


def _crossover(study: Study, case: Case) -> str:
    if case.crossover is not None:
        return f"{case.crossover:.3f}"
    lead = case.money_urgency[0] - case.markets["karma"].mean_urgencies[0]
    return "never" if abs(lead) < 1e-9 else f"above {study.ginis[-1]}" if lead > 0 else f"below {study.ginis[0]}"


def prices_table(study: Study) -> Table:
    return table_of(
        {
            "urgencies": case.name,
            "toll": f"{case.markets['money'].toll:.2f}",
            "threshold": f"{case.threshold:.2f}",
            "its share": percent(case.markets["karma"].share, 2),
            "urgency served, money": f"{case.markets['money'].mean_urgencies[0]:.2f}",
            "urgency served, Karma": f"{case.markets['karma'].mean_urgencies[0]:.2f}",
            "Karma leads from Gini": _crossover(study, case),
        }
        for case in study.cases
    )


def equilibria_table(study: Study) -> Table:
    rows = [
        {
            "urgencies": case.name,
            "threshold": f"{case.threshold:.2f}",
            "equilibria found": str(len(case.equilibria)),
            "their shares": span(case.equilibria.range_of("access_share"), ".1%"),
            "their costs": span(case.equilibria.cost_range, ".3f"),
        }
        for case in study.cases
    ]
    note = (
        "The Karma market can have several equilibria, and a search may miss some. A cost is the urgency that goes "
        "unserved, per driver and day. The other figures are for the equilibrium that gives the target share."
    )
    return table_of(rows, notes=[note])


def paper_table(study: Study, *, headlines: bool = False) -> Table:
    rows = [
        [
            row["figure"],
            row["kind"],
            number(row["paper"], ".5g"),
            number(row["ours"], ".5g" if row["paper"] > 9999 else ".4g"),
            percent(row["difference"], 1),
            number(row["lognormal"], ".5g" if row["paper"] > 9999 else ".4g"),
        ]
        for row in paper.comparison(study)
        if not headlines or row["figure"] in paper.HEADLINES
    ]
    return Table(["figure", "kind", "paper", "ours", "difference", "lognormal"], rows, 2)


def _costs_table(case: Case) -> Table:
    costs = [outcome.costs() for outcome in case.markets.values()]
    rows = [[label, *(format(each[key], form) for each in costs)] for key, (label, form) in _COSTS.items()]
    return Table(["costs are per driver", *case.markets], rows)


def page(study: Study, account_of_wages: str) -> Page:
    scenario = study.scenario
    report = Page(f"Karma against money: {scenario.name}")
    report.section(
        "Prices",
        f"Prices are set to leave {study.target:.2%} of the drivers on the priced route, {scenario.route_names[0]}. "
        "The urgency served is the mean level on that route. Every Karma figure comes from a certified equilibrium.",
    )
    report.table(prices_table(study), equilibria_table(study))
    report.figure(figures.demand(study), "Demand against price in both markets")

    report.section("Roads and drivers", account_of_wages)
    if scenario.wages.file == read_scenario(NEW_YORK).wages.file:
        report.text(
            f"{scenario.wages.file}, as shipped, holds New York City's households in the US Census Bureau's American "
            "Community Survey of 2021, quoted second-hand. The paper uses figures of 2022 that it does not list."
        )
    report.figure(figures.travel_times(study), "Travel times against flow")
    report.figure(figures.population(study), "The distributions of wages, urgency and value of time")

    for case in study.cases:
        gaps = [abs(row["simulated"] - row["computed"]) for row in case.commuters if row["trips"] >= _ENOUGH_TRIPS]
        report.section(
            f"Who gets through: {case.name}",
            f"Lines are computed. Dots are {COMMUTERS:,} simulated commuters with drawn incomes, over {DAYS} days. "
            f"In groups with at least {_ENOUGH_TRIPS:,} trips, the two differ by at most {100 * max(gaps):.1f} points.",
        )
        report.figure(figures.access(case), "Access, travel time and urgency in both markets")
        report.table(_costs_table(case))

    report.section(
        "When Karma serves need better",
        "Wages are made lognormal with each Gini in turn, and the toll is set afresh. The dot is for this "
        "scenario's own wages, whose shape may differ. Karma does not depend on wages.",
    )
    report.figure(figures.gini_sweep(study), "Mean urgency on the priced route against the Gini of wages")
    if paper.is_the_papers(study):
        report.section(
            "Beside the paper",
            "The paper is Riehl, Kouvelas and Makridis, “Fair Money” (arXiv 2407.05132). It omits its travel-time "
            "curves, mean wage and discount, so those are fitted, on scenario 1 alone. A calibrated figure took part "
            "in a fit or follows from one by arithmetic, and its agreement shows nothing. A predicted one took no "
            "part. Figures that name no scenario are for the first. The paper's range for the Gini where Karma "
            "overtakes is 0.35 to 0.38. Its thresholds rise from scenario 1 to 3 and ours fall: only the ratios of "
            "costs matter to a bidder, and the more often great need comes, the more drivers save for it unprompted.",
        )
        report.text(f"The last column is for lognormal wages with the Gini that the paper states, {paper.GINI}.")
        report.table(paper_table(study))
    return report
