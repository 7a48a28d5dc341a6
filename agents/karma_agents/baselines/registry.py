"""The registry of baselines: the bidders that need no training. docs/architecture.md shows how to add one."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from karma_agents.baselines import rules_of_thumb
from karma_agents.baselines.pacing import PacingSettings, pacing
from karma_agents.baselines.tuned_rule import Measure, tuned_rule
from karma_agents.bidders.agent import Agent
from karma_gym import Equilibrium, Game, load_game
from karma_gym.files.settings import Settings
from karma_gym.game.loading import GameLike
from karma_gym.game.policy import Policy
from karma_gym.nash.references import reference_equilibrium


class Heuristic(NamedTuple):
    """A baseline that knows only the game."""

    table: Callable[[Game], Policy]


class Oracle(NamedTuple):
    """A baseline that also knows the equilibrium, and the measure by which it will be judged."""

    table: Callable[[Equilibrium, Measure], Policy]


class Online(NamedTuple):
    """A baseline that learns as it plays, and so has memory and no table."""

    agent: Callable[..., Agent]
    """It takes the game, and any settings as keywords."""
    settings: type[Settings] | None = None


BASELINES: dict[str, Heuristic | Oracle | Online] = {
    "nash": Oracle(lambda nash, measure: nash.policy),
    "random": Heuristic(rules_of_thumb.random_bids),
    "all_in": Heuristic(rules_of_thumb.all_in),
    "halving": Heuristic(rules_of_thumb.halving),
    "tuned_rule": Oracle(lambda nash, measure: tuned_rule(nash, measure).policy),
    "pacing": Online(pacing, PacingSettings),
}

HEURISTICS = tuple(name for name, entry in BASELINES.items() if isinstance(entry, Heuristic))
TABLES = tuple(name for name, entry in BASELINES.items() if not isinstance(entry, Online))
"""The baselines that every comparison ranks. Any other takes seconds to score, and is ranked only where it is named."""
TUNED_RULE_NOTE = (
    "The tuned rule bids min(ceil(slope * balance), ceiling). Both numbers were searched for each type and urgency "
    "level, on this very game and with its exact model, for the least {}."
)


def heuristics(game: GameLike = "paper") -> dict[str, Policy]:
    """The tables of "random", "all_in" and "halving".

    "random" takes any affordable action at even odds. The others bid nothing unless urgent, and then everything
    or half the balance, rounded up. An agent is urgent when winning saves it at least its average saving.

    With options, an agent is urgent when delay costs it at least its average. It then takes the dearest option that
    those amounts pay for, and otherwise the cheapest. Among options of one price, such as all those with an auction,
    agents spread as they would with no pricing.
    """
    game = load_game(game)
    return {name: entry.table(game) for name, entry in BASELINES.items() if isinstance(entry, Heuristic)}


def _tuned_for(measure: str) -> Measure:
    return "regret" if measure == "relative_regret" else "exploitability"


def baseline_settings(name: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The `given` settings of a baseline, checked. The defaults are not added."""
    entry = BASELINES[name]
    if isinstance(entry, Online) and entry.settings is not None:
        return entry.settings.parse(given, f"settings of {name}").model_dump(exclude_unset=True)
    if given:
        raise ValueError(f"{name} is a baseline with no settings, so leave out {', '.join(given)}")
    return {}


def baseline(name: str, game: Game | Equilibrium, measure: str = "relative_regret", **settings: Any) -> Any:
    """A baseline's table, or its agent if it has none. Only an oracle needs the equilibrium, and the `measure`."""
    entry = BASELINES[name]
    settings = baseline_settings(name, settings)
    loaded = game if isinstance(game, Game) else game.game
    if isinstance(entry, Oracle) and loaded.is_informed:
        raise ValueError(
            f"observes = {list(loaded.observes or ())}: the baseline {name} is a table for agents who see only their "
            "own state. Use the equilibrium that solve gives, or make the baseline in the game without observes"
        )
    if isinstance(entry, Oracle):
        nash = game if isinstance(game, Equilibrium) else reference_equilibrium(game)
        return entry.table(nash, _tuned_for(measure))
    make = entry.agent if isinstance(entry, Online) else entry.table
    return make(loaded, **settings)


def baseline_label(name: str, measure: str = "relative_regret") -> str:
    """What reports call a method on the track of `measure`. Each tuning of the tuned rule has its own label."""
    return f"{name} (for {_tuned_for(measure)})" if name == "tuned_rule" else name
