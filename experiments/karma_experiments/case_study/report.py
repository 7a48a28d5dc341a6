"""The case study's HTML report."""

from karma_experiments.case_study import figures, paper
from karma_experiments.case_study.commuters import COMMUTERS, DAYS
from karma_experiments.case_study.scenario import NEW_YORK, read_scenario
from karma_experiments.case_study.study import Case, Study
from karma_experiments.output.page import Page
from karma_experiments.output.tables import Table, number, percent, span, table_of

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
