"""Measuring tables that were counted in a log, with the error that counting adds.

The margins are the jackknife's: the scores are computed again with each tenth of the log left out. Noise in a table
can only add to its regret, so near an equilibrium the figures are a little too high, which the margins do not cover.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import methodcaller

import numpy as np

from karma_agents.baselines.registry import heuristics
from karma_agents.bidders.doubts import Doubt, Doubts, unless
from karma_agents.bidders.logs.counting import FOLDS
from karma_agents.bidders.logs.informed_counting import CountedChances
from karma_agents.bidders.logs.play import Counted
from karma_agents.bidders.reader import Reader
from karma_agents.bidders.tables import KnownChances
from karma_agents.scoring import finite, infinite
from karma_agents.scoring.measurement import Gain, Measurement, Wanted
from karma_agents.scoring.setting import Setting
from karma_agents.scoring.strategies import Members
from karma_gym.finite.sampled.measuring import margin
from karma_gym.game.policy import Policy
from karma_gym.meanfield.errors import broken_assumption

_IMMATERIAL = 0.001
"""A change of a relative figure that is not worth a flag."""
_NO_MARGINS = Doubt(None, "The margins leave out the noise of the log's counts, since this game has no exact model.")
_MUCH_UNVISITED = 0.01

_Version = Callable[[Counted], Policy | KnownChances]


def _jackknife_margin(replicates: Sequence[float]) -> float:
    if len(set(replicates)) == 1 or not np.isfinite(replicates).all():
        return 0.0
    return float((FOLDS - 1) * margin(np.array(replicates)))


def _widened(gain: Gain, replicates: Sequence[Gain]) -> Gain:
    def margin_of(name: str) -> float:
        return _jackknife_margin([getattr(each, name) for each in replicates])

    return replace(
        gain,
        margin=math.hypot(gain.margin, margin_of("amount")),
        margin_of_ratio=math.hypot(gain.relative_margin, margin_of("relative")),
        value_margin=math.hypot(gain.value_margin, margin_of("value")),
        upper_bound=gain.upper_bound + margin_of("upper_bound"),
    )


def _doubted(gain: Gain, name: str, as_counted: Gain, completed: Sequence[Gain]) -> Gain:
    """With a doubt if it matters what is played in the states that the log never visits."""
    change = max(abs(each.relative - as_counted.relative) for each in completed)
    message = (
        f"The {name} rests on states that the log never visits: other play there would move it by "
        f"{100 * change:.2g} points. Log more episodes, and from other starts, or score the agent itself."
    )
    matters = change > max(_IMMATERIAL, gain.relative_margin)
    return replace(gain, doubts=unless(not matters, Doubt("settled", message)) + gain.doubts)


def _doubts_of_coverage(tables: Sequence[Counted]) -> Doubts:
    """For a score that is too dear to compute again with other play in the states that the log never visits."""
    share = max((table.unvisited_share for table in tables if isinstance(table, CountedChances)), default=0.0)
    message = f"The score rests on states that the log never visits, which make up about {share:.0%} of all steps."
    return unless(share <= _MUCH_UNVISITED, Doubt("settled", message))


def of_counted(tables: Sequence[Counted], setting: Setting, wanted: Wanted, as_members: bool) -> Measurement:
    """Of one table; or, `as_members`, of a population with a table for each agent."""
    known: dict[tuple[object, ...], Measurement] = {}

    def measured(version: _Version, where: Setting, figures: Wanted) -> Measurement:
        policies = {table: version(table) for table in dict.fromkeys(tables)}
        key = (
            where.num_agents,
            *(each.tobytes() if isinstance(each, np.ndarray) else each for each in policies.values()),
        )
        engine = infinite if where.num_agents is None else finite
        if key not in known and as_members:
            agents = {f"agent_{number}": policies[table] for number, table in enumerate(tables)}
            known[key] = engine.of_members(Members(agents, where.game), where, figures)
        elif key not in known:
            known[key] = engine.of_one(Reader(policies[tables[0]], where.game, where.num_agents), where, figures)
        return known[key]

    found = measured(methodcaller("table"), setting, wanted)
    exploitability = found.population.exploitability
    repeated_in = setting
    if found.regret.margin or exploitability.margin:
        # A sampled score is too slow and too noisy to repeat, so the infinite game shows what the counts add.
        # That game has no "balances", and its "rival_balance" is for one table at a time.
        game = setting.game
        if broken_assumption(game) or game.sees("balances") or (game.is_informed and as_members):
            return replace(found, common_doubts=(_NO_MARGINS, *_doubts_of_coverage(tables)))
        repeated_in = Setting.of(setting.infinite_nash if game.is_informed else game, math.inf, setting.start)

    def repeated(version: _Version) -> Measurement:
        return measured(version, repeated_in, wanted & ~Wanted.SPREAD)

    as_counted = repeated(methodcaller("table"))
    folds = [repeated(methodcaller("without_fold", fold)) for fold in range(FOLDS)]
    others = [heuristics(setting.game)[name] for name in ("random", "all_in")]
    completed = [repeated(methodcaller("completed_by", other)) for other in others]

    regret = _widened(found.regret, [each.regret for each in folds])
    regret = _doubted(regret, "regret", as_counted.regret, [each.regret for each in completed])
    exploitability = _widened(exploitability, [each.population.exploitability for each in folds])
    exploitability = _doubted(
        exploitability,
        "exploitability",
        as_counted.population.exploitability,
        [each.population.exploitability for each in completed],
    )
    regrets = found.population.regrets
    if as_members:
        regrets = tuple(map(_widened, regrets, zip(*(each.population.regrets for each in folds), strict=True)))
    population = replace(found.population, exploitability=exploitability, regrets=regrets)
    return replace(found, regret=regret, population=population)
