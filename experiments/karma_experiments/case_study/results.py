"""A study's numbers as tables, which go to CSV files and to `run.json` alike."""

from typing import Any

from karma_experiments.case_study import paper
from karma_experiments.case_study.study import Case, Study, swept_ginis

Rows = list[dict[str, Any]]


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


def tables(study: Study) -> dict[str, Rows]:
    found = {
        name: [{"urgencies": case.name, **row} for case in study.cases for row in rows(case)]
        for name, rows in _TABLES.items()
    }
    return found | ({"paper": paper.comparison(study)} if paper.is_the_papers(study) else {})
