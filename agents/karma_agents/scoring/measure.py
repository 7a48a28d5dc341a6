"""The one route from strategies and a setting to figures. Every score, ranking, curve and sweep takes it."""

from dataclasses import replace

from karma_agents.bidders.agent import Agent
from karma_agents.bidders.logs.play import LoggedPlay
from karma_agents.scoring import finite, infinite
from karma_agents.scoring.estimates import self_play
from karma_agents.scoring.estimates.burn_in import BURN_IN_EPOCHS, settled_among_nash, settled_in_self_play
from karma_agents.scoring.logged import of_log
from karma_agents.scoring.measurement import Measurement, Wanted
from karma_agents.scoring.setting import Setting
from karma_agents.scoring.strategies import Members, Strategies, read


def _after_burn_in(agent: Agent, setting: Setting, wanted: Wanted) -> Measurement:
    """An agent that learns as it plays settles twice: alone among Nash bidders, and among its own kind."""
    found = Measurement(estimated=True)
    if Wanted.REGRET in wanted:
        settled = settled_among_nash(agent, setting.nash, setting.seed)
        alone = measure(read(settled, setting), setting, Wanted.REGRET)
        found = replace(alone, burn_in=BURN_IN_EPOCHS)
    if Wanted.POPULATION not in wanted:
        return found
    if setting.num_agents is None:
        return replace(found, population=self_play.of_online(agent, setting))
    # A sampled economy's own burn-in is long enough for balances, and not for memories.
    settled = settled_in_self_play(agent, setting.game, setting.num_agents, setting.seed)
    together = measure(read(settled, setting), setting, wanted & ~Wanted.REGRET)
    return replace(found, population=together.population)


def measure(strategies: Strategies, setting: Setting, wanted: Wanted = Wanted.ALL) -> Measurement:
    """Choose the engine, and collect the doubts. Nothing here warns.

    One bidder has a regret among Nash bidders, and the figures of a population in which everyone plays it. `Members`
    have only the latter.
    """
    if isinstance(strategies, LoggedPlay):
        return of_log(strategies, setting, wanted)
    engine = infinite if setting.num_agents is None else finite
    if isinstance(strategies, Members):
        found = engine.of_members(strategies, setting, wanted)
    elif strategies.online is not None and setting.start == "steady_state":
        found = _after_burn_in(strategies.online, setting, wanted)
    else:
        found = engine.of_one(strategies, setting, wanted)
    doubts = strategies.doubts + found.common_doubts
    if wanted != Wanted.POPULATION:
        doubts += setting.doubts_of_nash()
    return replace(found, common_doubts=doubts)
