"""Renew the tables and pictures of results.md, and the README's table, from the suites' stored results."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from karma_experiments.game_sets import HELD_OUT
from karma_experiments.output.tables import Table, number, table_of
from karma_experiments.plots.style import save
from karma_experiments.suite.definitions import KARMA_FEW, KARMA_V2, Suite
from karma_experiments.suite.figures import games_figure, methods_figure, rounded_steps
from karma_experiments.suite.results import NO_STEPS, TUNED, stored_results
from karma_experiments.suite.standings import in_percent, ranked, standing
from karma_experiments.sweeps.run_table import Entry, Group
from karma_gym.files.atomic import write_text

DOCS = Path(__file__).parent
PAGES = (DOCS / "results.md", DOCS.parent / "README.md")
REGRET = "relative_regret"
EXPLOITABILITY = "relative_exploitability"
SEEDS = 3
"""Every row that is shown has this many on each game, unless it is a rule that is not trained."""


class Track(NamedTuple):
    """A choice among the stored results."""

    suite: Suite
    measure: str
    games: Sequence[str]
    shown: dict[Entry, str]
    """Each entry with its label."""

    def groups(self) -> list[Group]:
        """Least median first."""
        found = {group.entry: group for group in ranked(stored_results(self.suite), self.measure, self.games)}
        for entry in self.shown:
            if entry not in found:
                raise ValueError(f"{entry} is not stored for all of {', '.join(self.games)}")
            if min(map(len, found[entry].scores)) < SEEDS and entry.budget != NO_STEPS:
                raise ValueError(f"{entry} has fewer than {SEEDS} seeds")
        return [group for entry, group in found.items() if entry in self.shown]

    def cells(self, group: Group) -> dict[str, str]:
        line = standing(group)
        is_trained = group.entry.budget != NO_STEPS
        cells = {
            "bidder": self.shown[group.entry],
            "what it is": group.description,
            "steps": rounded_steps(group) if is_trained else "-",
            "median, %": group.cell(line["median"], in_percent),
        }
        if self.suite.finite:
            cells["95 % interval"] = group.interval_cell(line["low"], line["high"], in_percent)
        if len(self.games) > 1:
            cells["worst, %"] = group.cell(line["worst"], in_percent)
        if self.measure == EXPLOITABILITY:
            cells["efficiency"] = number(line["efficiency"], "z.2f")
        return cells | {"seconds": f"{line['seconds']:.0f}" if is_trained else "-"}

    def table(self) -> Table:
        return table_of(map(self.cells, self.groups()), labels=2)

    def draw_methods(self, path: Path) -> None:
        save(methods_figure(self.suite, self.groups(), self.measure), path)

    def draw_games(self, path: Path) -> None:
        results = [result for group in self.groups() for result in group.results]
        save(games_figure(self.suite, results, self.measure, self.games), path)


def _named(mode: str, budgets: dict[str, list[object]], settings: str = "", remark: str = "") -> dict[Entry, str]:
    """Each algorithm at each of its budgets, under its own name."""
    return {
        Entry(algorithm, mode, settings, str(budget)): f"`{algorithm}`{remark}"
        for algorithm, each in budgets.items()
        for budget in each
    }


MILLION = 1_000_000
_RULES: dict[str, list[object]] = {"tuned_rule": [NO_STEPS], "pacing": [NO_STEPS]}
_JOINING = {"model_based": [100_000], "maskable_ppo": [100_000, MILLION, TUNED], "plain_maskable_ppo": [MILLION]}
_SELF_PLAY = {"model_based": [TUNED], "maskable_ppo": [MILLION, TUNED], "plain_maskable_ppo": [MILLION]}
_FEW = (
    _named("self_play", {"maskable_ppo": [MILLION], "model_based": [MILLION], "tabular_q": [MILLION]})
    | _named("self_play", {"plain_maskable_ppo": [MILLION]})
    | _named("independent", {"maskable_ppo": [MILLION], "tabular_q": [MILLION]}, "num_envs=720", ", independent")
    | _named("self_play", {"ippo": [MILLION], "mappo": [MILLION]}, "env=batched")
    | _named("self_play", {"nash": [NO_STEPS]}, remark=" of the infinite game")
    | _named("self_play", {"halving": [NO_STEPS]})
)
_BOTTLENECK = _named("self_play", {"model_based": [TUNED], "maskable_ppo": [TUNED], "tuned_rule": [NO_STEPS]})

JOINING = Track(KARMA_V2, REGRET, HELD_OUT, _named("join", _JOINING | _RULES))
SELF_PLAY = Track(KARMA_V2, EXPLOITABILITY, HELD_OUT, _named("self_play", _SELF_PLAY | _RULES))
FEW = Track(KARMA_FEW, EXPLOITABILITY, KARMA_FEW.games, _FEW)
BOTTLENECK = Track(KARMA_V2, EXPLOITABILITY, ["bottleneck"], _BOTTLENECK)

_HEADLINES = {
    "Regret": (JOINING, ("model_based", "maskable_ppo", "plain_maskable_ppo", "tuned_rule")),
    "Exploitability": (SELF_PLAY, ("model_based", "maskable_ppo", "plain_maskable_ppo", "tuned_rule")),
    "Exploitability among 2 to 10 agents": (
        FEW,
        ("model_based", "maskable_ppo", "plain_maskable_ppo", "mappo", "nash"),
    ),
}
_HEADLINE_COLUMNS = ("bidder", "what it is", "steps", "median, %", "worst, %")


def headlines() -> Table:
    """For the README: the best row of some algorithms on each track."""
    rows = []
    for title, (track, algorithms) in _HEADLINES.items():
        best: dict[str, Group] = {}
        for group in track.groups():
            if group.entry.algorithm in algorithms:
                best.setdefault(group.entry.algorithm, group)
        for place, group in enumerate(best.values()):
            cells = track.cells(group)
            rows.append({"score": "" if place else title} | {name: cells[name] for name in _HEADLINE_COLUMNS})
    return table_of(rows, labels=3)


TABLES = {
    "joining": JOINING.table,
    "self-play": SELF_PLAY.table,
    "few": FEW.table,
    "bottleneck": BOTTLENECK.table,
    "headlines": headlines,
}


def _markdown(table: Table) -> str:
    rule = ["---" if index < table.labels else "--:" for index in range(len(table.header))]
    return "\n".join("| " + " | ".join(row) + " |" for row in (table.header, rule, *table.rows))


def with_tables(page: str) -> str:
    """The page, with each table renewed between `<!-- table: NAME -->` and `<!-- end -->`."""

    def renewed(found: re.Match[str]) -> str:
        return f"<!-- table: {found[1]} -->\n\n{_markdown(TABLES[found[1]]())}\n\n<!-- end -->"

    return re.sub(r"<!-- table: ([^\n]*) -->\n.*?<!-- end -->", renewed, page, flags=re.S)


def main() -> None:
    for page in PAGES:
        write_text(page, with_tables(page.read_text(encoding="utf-8")))
    JOINING.draw_methods(DOCS / "results-joining.png")
    SELF_PLAY.draw_methods(DOCS / "results-self-play.png")
    FEW.draw_games(DOCS / "results-few.png")


if __name__ == "__main__":
    main()
