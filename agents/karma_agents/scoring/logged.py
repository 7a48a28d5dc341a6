"""Measuring from a log: by counting tables where there are any, and otherwise from the episodes as they were played."""

import math
from dataclasses import replace

import numpy as np

from karma_agents.bidders.doubts import Doubt, Doubts, unless
from karma_agents.bidders.logs.dependence import first_rows
from karma_agents.bidders.logs.play import LoggedPlay, require_enough
from karma_agents.scoring.counted import of_counted
from karma_agents.scoring.estimates import occupancy
from karma_agents.scoring.estimates.monte_carlo import margin_of_batches
from karma_agents.scoring.estimates.self_play import FINAL_FALSE_ALARMS
from karma_agents.scoring.estimates.trajectories import Trajectories, horizon
from karma_agents.scoring.measurement import NEVER_AT_REST, Gain, Measurement, PopulationFigures, Wanted
from karma_agents.scoring.setting import FEW_AGENTS, Setting
from karma_gym.arrays import Floats, Integers
from karma_gym.economy.endowment import assign_types
from karma_gym.economy.metrics import efficiency_in
from karma_gym.finite.evaluation import regret as finite_regret
from karma_gym.finite.profile import Profile
from karma_gym.finite.sampled.measuring import margin
from karma_gym.nash.equilibrium import certified
from karma_gym.nash.finite_equilibrium import TOLERANCE
from karma_gym.nash.scoring.evaluate import evaluate_quietly
from karma_gym.nash.scoring.step_regret import StepRegret

_FEWEST_EPISODES = 30
_FEWEST_EPOCHS_AT_REST = 40
_LARGEST_TAIL = 0.02
"""The share of the discounted weight that may lie past the end of the episodes without a doubt."""
_WIDE_MARGIN = 0.01
_NOT_AMONG_NASH = Doubt(
    "certified", "The regret is against the population that the log was played among, which is no equilibrium."
)


def _trajectories(play: LoggedPlay, most_epochs: float) -> tuple[Trajectories, Integers]:
    """The agents' episodes from their first epoch, cut to a length that half of them reach; and their first rows."""
    log = play.log
    firsts = np.flatnonzero(first_rows(log))
    lengths = np.diff(firsts, append=len(log))
    is_whole = log.epoch[firsts] == (0 if log.start else log.epoch.min())
    require_enough(is_whole.sum(), 1, "episodes that it holds from their start", "an estimate")
    # Weighted by length, so that many stubs of episodes, as at the end of a run, do not decide.
    usual = np.quantile(lengths[is_whole], 0.5, weights=lengths[is_whole], method="inverted_cdf")
    epochs = int(min(usual, most_epochs))
    firsts = firsts[is_whole & (lengths >= epochs)]
    rows = firsts + np.arange(epochs)[:, None]
    columns = (log.type, log.urgency, log.karma, play.actions)
    states = (column[rows].astype(np.int64) for column in columns)
    return Trajectories._make([*states, log.reward[rows].astype(float)]), firsts


def _first_epochs(play: LoggedPlay, setting: Setting) -> tuple[Trajectories, Integers, Doubts]:
    """What a discounted sum needs. Only an episode's first epochs count towards it."""
    log = play.log
    if log.start not in (None, setting.start) and log.game.currency.endowment != "equilibrium":
        raise ValueError(
            f"start = {setting.start!r}: {play.why_no_table}, so this log can only be scored from where its episodes "
            f"began. Pass start={log.start!r}"
        )
    needed = horizon(log.game)
    episodes, firsts = _trajectories(play, needed)
    epochs = len(episodes.karma)
    message = f"The log's episodes have {epochs} epochs, and the figures extend the last of them. Log {needed} in each."
    return episodes, firsts, unless(log.game.discounts.max() ** epochs <= _LARGEST_TAIL, Doubt("settled", message))


def _margin_by_episode(play: LoggedPlay, firsts: Integers, totals: Floats) -> float:
    """Of the mean of `totals[agent]`. The agents of one economy are not independent, so they count as one sample."""
    log = play.log
    _, leaders, episode = np.unique(log.episode[firsts], return_index=True, return_inverse=True)
    purpose = "an estimate, to which only the first epochs of each episode add,"
    require_enough(len(leaders), _FEWEST_EPISODES, "episodes", purpose)
    means = np.bincount(episode, totals) / np.bincount(episode)
    began = np.column_stack([log.copy[firsts[leaders]], log.step[firsts[leaders]]])
    _, widths = np.unique(began, axis=0, return_counts=True)
    return margin_of_batches(means.reshape(len(widths) if len(set(widths)) == 1 else 1, -1))


def _require_rewards(play: LoggedPlay) -> None:
    if np.isnan(play.log.reward).any():
        raise ValueError(f"the log has no rewards, which a score among few agents needs since {play.why_no_table}")


def _among_others(play: LoggedPlay, setting: Setting) -> Gain:
    """The regret of a learner, from its step regrets in the infinite game, and from its returns in a finite one."""
    log = play.log
    game = setting.game
    if log.population is None or (setting.num_agents is None and log.distribution is None):
        raise ValueError(
            f"this log cannot be scored, since {play.why_no_table} and the others' play is not one known table. "
            "Log the agent in Bidder-v0, among a population that stays as it is"
        )
    episodes, firsts, doubts = _first_epochs(play, setting)
    if setting.num_agents is None:
        assert log.distribution is not None
        state = certified(game, log.population, log.distribution, method="given", iterations=0, history=[], cause="")
        best = evaluate_quietly(state.policy, state).best_value
        totals = best - episodes.discounted(game, StepRegret(state)(*episodes[:4]))
        among_nash = state.converged
    else:
        rivals = Profile(game, [log.population] * setting.num_agents)
        found = finite_regret(rivals, log.population, setting.start, setting.seed, setting.effort)
        best = found.best_value
        totals = episodes.discounted(game, episodes.rewards)
        among_nash = found.relative_regret <= TOLERANCE + found.relative_margin
    value = float(totals.mean())
    half_width = _margin_by_episode(play, firsts, totals)
    return Gain(best - value, value, best, half_width, doubts=doubts + unless(among_nash, _NOT_AMONG_NASH))


def _steady_window(play: LoggedPlay) -> tuple[Trajectories, Trajectories, Integers]:
    """The second quarter and the second half of the episodes, and their first rows."""
    episodes, firsts = _trajectories(play, math.inf)
    epochs = len(episodes.karma)
    require_enough(epochs, _FEWEST_EPOCHS_AT_REST, "epochs in an episode", "a steady state")
    return episodes.during(slice(epochs // 4, epochs // 2)), episodes.during(slice(epochs // 2, None)), firsts


def _in_large_self_play(play: LoggedPlay, setting: Setting) -> PopulationFigures:
    nash = setting.infinite_nash
    if setting.start == "endowment":
        episodes, firsts, doubts = _first_epochs(play, setting)
        require_enough(len(firsts), FEW_AGENTS, "episodes of single agents", "an exploitability")
        found = occupancy.from_start(nash, episodes, occupancy.mixed_groups(len(firsts)))
        return replace(found, exploitability=replace(found.exploitability, doubts=doubts))
    earlier, later, firsts = _steady_window(play)
    require_enough(len(firsts), _FEWEST_EPISODES, "episodes of single agents", "an exploitability")
    groups = occupancy.mixed_groups(len(firsts))
    return occupancy.at_rest(nash, later, groups, occupancy.is_steady(earlier, later, groups, FINAL_FALSE_ALARMS))


def _in_small_self_play(play: LoggedPlay, setting: Setting) -> PopulationFigures:
    """The values and the cost. No log shows what an agent with memory would do against a deviator."""
    _require_rewards(play)
    game = setting.game
    if setting.start == "endowment":
        episodes, firsts, doubts = _first_epochs(play, setting)
        require_enough(len(np.unique(play.log.episode[firsts])), _FEWEST_EPISODES, "episodes", "an estimate")
        returns = episodes.discounted(game, episodes.rewards)[None]
    else:
        earlier, episodes, firsts = _steady_window(play)
        # Stretches of one long episode are nearly independent samples.
        stretches = [each.mean(axis=0) for each in np.array_split(episodes.rewards, _FEWEST_EPOCHS_AT_REST // 4)]
        returns = np.array(stretches) / (1 - game.discounts[episodes.types[0]])
        groups = occupancy.mixed_groups(len(firsts))
        is_steady = groups.shape[1] < 3 or occupancy.is_steady(earlier, episodes, groups, FINAL_FALSE_ALARMS)
        doubts = unless(is_steady, NEVER_AT_REST)
    agents = play.log.agent[firsts]
    samples = [returns[:, agents == agent].ravel() for agent in range(play.log.num_agents or 0)]
    by_agent = tuple(Gain(value=float(each.mean()), value_margin=float(margin(each))) for each in samples)
    cost = float(-np.mean(returns * (1 - game.discounts[episodes.types[0]])))
    mix = np.zeros((game.num_types, game.num_urgencies))
    np.add.at(mix, (episodes.types, episodes.urgency), game.auction.participation / episodes.types.size)
    return PopulationFigures(Gain(doubts=doubts), cost, efficiency_in(game, cost, mix), regrets=by_agent)


def _require_informed_estimate(play: LoggedPlay, setting: Setting) -> None:
    """Where agents see others' balances, episodes give only the cost of the population that they were played in."""
    has_cost = setting.num_agents is not None or setting.start == "steady_state"
    if not (play.log.game.is_informed and play.log.self_play and has_cost):
        raise ValueError(
            f"this log cannot be scored with observes = {list(setting.game.observes or ())}, since "
            f"{play.why_no_table}. Score the agent itself"
        )


def _as_played(play: LoggedPlay, setting: Setting) -> Measurement:
    log = play.log
    is_large = log.num_agents is None or log.num_agents >= FEW_AGENTS
    if setting.num_agents != log.num_agents and not (is_large and setting.num_agents is None):
        raise ValueError(
            f"num_agents = {setting.num_agents or math.inf}: {play.why_no_table}, so this log says nothing of another "
            "size of economy. Leave num_agents out"
        )
    if setting.game.is_informed:
        _require_informed_estimate(play, setting)
    if not log.self_play:
        found = Measurement(_among_others(play, setting))
        given = "its regret, from its episodes, and no figure of a population"
    elif setting.num_agents is None:
        found = Measurement(population=_in_large_self_play(play, setting), common_doubts=setting.doubts_of_nash())
        given = "the population's figures in the infinite game, and no regret among Nash bidders"
        given = "the population's cost, and no regret or exploitability" if setting.game.is_informed else given
    else:
        found = Measurement(population=_in_small_self_play(play, setting))
        given = "the cost alone, and score_population each agent's value. For the rest, score the agent itself"
    message = f"The log is not of one table, since {play.why_no_table}. So the score has {given}."
    doubts: Doubts = (Doubt(None, message),)
    if play.drifts:
        advice = " The figures are averages over that time; log the final agent by itself."
        doubts = (Doubt(None, message + advice), NEVER_AT_REST)
    return replace(found, estimated=True, common_doubts=doubts + found.common_doubts)


def _of_own_tables(play: LoggedPlay, setting: Setting, wanted: Wanted) -> Measurement:
    log = play.log
    size = len(play.own_tables)
    if setting.num_agents not in (None, size):
        raise ValueError(
            f"the log's {size} agents play differently, so they cannot be scored among {setting.num_agents}"
        )
    types = assign_types(log.game.shares, size)
    if (log.type != types[log.agent]).any():
        raise ValueError(f"the log's agents play differently, so they must have the types {types.tolist()}, in order")
    return of_counted(play.own_tables, setting, wanted, as_members=True)


def _doubts_of_length(play: LoggedPlay, found: Measurement) -> Doubts:
    gains = (found.regret, found.population.exploitability)
    wide = [each.relative_margin for each in gains if each.relative_margin > max(_WIDE_MARGIN, each.relative / 5)]
    if not wide:
        return ()
    more = len(play.log) * ((max(wide) / _WIDE_MARGIN) ** 2 - 1)
    message = (
        f"The log is short: a margin is {100 * max(wide):.2g} points. A margin of one point needs about "
        f"{float(f'{more:.2g}'):,.0f} more agent-steps, in episodes of the same length."
    )
    return (Doubt(None, message),)


def of_log(play: LoggedPlay, setting: Setting, wanted: Wanted) -> Measurement:
    """With `Wanted.REGRET` it is of one bidder, where the log has one. Otherwise it is of the log's own agents."""
    if not play.why_no_table:
        as_members = Wanted.REGRET not in wanted
        tables = [play.counted] * ((play.log.num_agents or 1) if as_members else 1)
        found = of_counted(tables, setting, wanted, as_members)
    elif play.own_tables:
        found = _of_own_tables(play, setting, wanted)
        message = (
            "The log's agents play different tables, so they are scored as a population, with no regret among Nash "
            "bidders. score(log.of_agent(0)) scores one of them."
        )
        found = replace(
            found, common_doubts=found.common_doubts + unless(Wanted.REGRET not in wanted, Doubt(None, message))
        )
    else:
        found = _as_played(play, setting)
    doubts = play.doubts + found.common_doubts + _doubts_of_length(play, found)
    return replace(found, common_doubts=doubts + (() if found.estimated else setting.doubts_of_nash()))
