"""Reading any bidder: as a table where it is one, checked against its own play, and otherwise step by step."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from karma_agents.bidders.actors.actor import Actor
from karma_agents.bidders.actors.function import FunctionActor
from karma_agents.bidders.actors.misreadings import doubts_of_recurrence
from karma_agents.bidders.actors.predictor import Predictor, predict_parameters
from karma_agents.bidders.agent import Agent, OnlineAgent
from karma_agents.bidders.chances import ActorChances
from karma_agents.bidders.doubts import (
    Doubt,
    Doubts,
    doubts_of_clipping,
    doubts_of_discount,
    unless,
    unreadable,
    unverified,
)
from karma_agents.bidders.environments import arenas
from karma_agents.bidders.environments.discovery import Discovery, is_trained_blind
from karma_agents.bidders.environments.further_columns import sampled_observations
from karma_agents.bidders.environments.probe import Probe, ProbeEnv
from karma_agents.bidders.environments.stack import Stack
from karma_agents.bidders.environments.views import View, depends_on_seat, require_own_state_alone
from karma_agents.bidders.loading import has_moved, is_model, opened, stated_population_size
from karma_agents.bidders.player import MANY_SEATS, Player, TablePlayer
from karma_agents.bidders.tables import (
    BalanceLimitError,
    KnownChances,
    NotATableError,
    UnsteadyError,
    all_states,
    likeliest,
)
from karma_agents.bidders.tabulation import tabulate
from karma_agents.bidders.verification import check_in_play, fits_in_every_state
from karma_agents.sb3 import GAME_ATTRIBUTE
from karma_agents.side_effects import attributes_kept, generators_kept, in_evaluation_mode, networks_of
from karma_gym import Equilibrium, Game
from karma_gym.arrays import Floats
from karma_gym.economy.play import Chances
from karma_gym.envs.batched import KarmaBatchedEnv
from karma_gym.game.observations import TYPE, ObservationLayout, Observations, chances_of_table, own_state
from karma_gym.game.policy import Policy, checked_policy, require_same_game, saved_game
from karma_gym.nash.equilibrium import Nash

_CHECKED_LEARNERS = 64
_CHECKED_OBSERVATIONS = 256
"""The check in play draws from few, so that each comes up often enough to tell."""
_UNKNOWN_MASKS = (
    "The model does not show which masks it was trained with, so it is given the game's own. "
    "Pass Agent(model, wrappers=[]) if that is right, and otherwise its env or its wrappers"
)
_MAY_SEE_OTHERS = (
    "The function's bids do not follow from an agent's own observation. If it draws them, let it return "
    "probabilities. If it reads the other agents of its economy, or their order, it is misread"
)
_NO_SIZE = (
    'a bidder that is shown all "balances" has no table, and can be read only in an economy of a given size. Pass '
    "num_agents to karma_agents.score, or pass game.blind if it ignores them"
)
_BY_NAME = "treats the agents differently, as a wrapper that adds agent ids does"


def _plays(env: Any, game: Game) -> bool:
    played = getattr(env, "game", None)
    if isinstance(played, Game):
        with suppress(ValueError):
            require_same_game("the environment", played, game)
            return True
    return False


class Reader:
    """A bidder in a game, with the wrappers that it must be shown the game through.

    Args:
        num_agents: The size of the economy, which a game needs if its agents see all "balances".
    """

    def __init__(self, agent: Any, game: Game, num_agents: int | None = None) -> None:
        agent = agent if isinstance(agent, Agent) else Agent(agent)
        self.game = game
        self._num_agents = num_agents
        self._bidder = opened(agent.bidder, game, num_agents)
        self._shown = game
        """The game, without its further columns if the bidder was trained without them."""
        self._memory = agent.memory
        self.given: Policy | None = None
        """The table, if that is what the bidder is."""
        self.online = agent if isinstance(agent, OnlineAgent) else None
        """The bidder, if it learns as it plays."""
        self._doubts: Doubts = ()
        self.population_size = stated_population_size(agent.bidder, self._bidder)
        """The number of agents in the economy that the bidder visibly comes from; None if infinite or unknown."""
        self._checked = isinstance(self._bidder, KnownChances)
        self._failure: NotATableError | None = None
        self._limit: BalanceLimitError | None = None

        predicts = hasattr(self._bidder, "predict") and "episode_start" in predict_parameters(self._bidder)
        if is_model(self._bidder) or predicts:
            self._read_actor(agent, Predictor(self._bidder, agent))
        elif callable(self._bidder):
            self._read_actor(agent, FunctionActor(self._bidder, agent, game.num_actions))
        else:
            self._read_table(agent)

    @property
    def doubts(self) -> Doubts:
        """About the reading. Some arise only once the bidder has been asked."""
        if self.given is None and isinstance(self.actor, FunctionActor):
            return self._doubts + self.actor.doubts
        return self._doubts

    @property
    def known_game(self) -> bool:
        return all(doubt.flag != "known_game" for doubt in self.doubts)

    @property
    def verified(self) -> bool:
        return all(doubt.flag != "verified" for doubt in self.doubts)

    @property
    def sees_others(self) -> bool:
        """Whether it is shown other agents' balances. It then has `chances`, and as a rule no `table`."""
        return self.given is None and self._shown.is_informed

    def _read_table(self, agent: Agent) -> None:
        is_array_like = hasattr(self._bidder, "__len__") or hasattr(self._bidder, "__array__")
        if hasattr(self._bidder, "__dict__") and not is_array_like:
            raise unreadable(
                f"the agent, of type {type(self._bidder).__name__}, is no function, model or table. Pass a function "
                "that runs it on a batch of observations, such as lambda seen: session.run(None, {name: seen})[0] "
                "for ONNX"
            )
        options = (agent.env, agent.wrappers, agent.vec_normalize)
        if agent.memory or agent.logits or any(each is not None for each in options):
            raise ValueError(
                "a table holds probabilities for raw states, so it takes no env, wrappers, statistics, logits or memory"
            )
        table = checked_policy(self.game, self._bidder)
        self.given = likeliest(table) if agent.deterministic else table

    def _read_actor(self, agent: Agent, actor: Actor) -> None:
        model = self._bidder if is_model(self._bidder) else None
        if hasattr(model, GAME_ATTRIBUTE):
            name = "the model" if agent.bidder is model else agent.bidder
            saved_game(name, getattr(model, GAME_ATTRIBUTE), self.game)
        if self.game.observes and is_trained_blind(agent, self._bidder, self.game):
            self._shown = self.game.blind
        if self._shown.sees("balances") and self._num_agents is None:
            raise ValueError(_NO_SIZE)
        with generators_kept():
            found = Discovery(agent, model, self._shown, actor.takes_masks, self._num_agents)
        self.actor = actor
        self.population_size = found.stack.population_size or self.population_size
        self._stack = found.stack
        self._wide_stack = found.stack.widened()
        if isinstance(actor, FunctionActor):
            actor.action_space = found.action_space
            actor.as_economy = isinstance(getattr(agent.env, "unwrapped", None), KarmaBatchedEnv)

        # A function says for itself what it is to be shown. A model or its bare policy was trained in some stack.
        was_trained = hasattr(self._bidder, "observation_space")
        self._doubts += tuple(map(unverified, found.doubts))
        if was_trained and not found.at_hand:
            self._doubts += (unverified(_UNKNOWN_MASKS) if actor.takes_masks else Doubt("verified"),)
        if was_trained and not hasattr(model, GAME_ATTRIBUTE):
            vouched_for = agent.env is not None or model is None or not has_moved(model)
            plays_it = any(_plays(base, self._shown) for base in found.stack.bases[:1])
            self._doubts += unless(vouched_for and plays_it, Doubt("known_game"))
        self._doubts += doubts_of_discount(model, self.game)

    @contextmanager
    def reading(self, seed: int = 0) -> Iterator[None]:
        """The bidder may be asked only inside this, which leaves it and the global generators as they were."""
        with generators_kept(seed), in_evaluation_mode(self._bidder), attributes_kept(self._bidder):
            yield

    def table(self, balances: int, *, among: Equilibrium | None = None) -> Policy:
        """The bidder's table, from asking it about this many balances. It raises `NotATableError` if there is none.

        The first table is checked against the bidder's own play, `among` this population or else in random states.
        """
        if self.given is not None:
            return self.given
        if self._failure is not None:
            raise self._failure
        with self._asking():
            found = tabulate(self._shown, self.actor, self._stack.first_env(), balances)
            states = all_states(self._shown, balances, self._num_agents)
            if self._shown.observes:
                self._require_own_state(states)
            if not self._checked:
                self._check(found.table, states, found.view, among)
        return found.table

    def chances(self, *, among: Nash | None = None) -> Chances:
        """The bidder as a function of any observations. It raises `NotATableError` if it has memory, or uses its past.

        They are checked as a `table` is. They may be called at any time, and leave the bidder as it was.
        """
        if self.given is not None:
            return chances_of_table(self.game, self.given)
        if self._failure is not None:
            raise self._failure
        if not self._checked:
            with self._asking():
                shown = self._chances.require_ignoring(self._sample, others_too=False)
                self._check(self._chances, self._sample, shown, among)
        width = self._sample.shape[1]

        def chances(observations: Observations) -> Floats:
            with self.reading():
                return self._chances(observations[:, :width])

        return chances

    @cached_property
    def _chances(self) -> ActorChances:
        return ActorChances(self._shown, self.actor, self._stack.first_env())

    @cached_property
    def _sample(self) -> Observations:
        return sampled_observations(self._shown, self._num_agents)

    def _within(self, states: Observations) -> Observations:
        """The rows of the sample whose balance is among those of `states`."""
        return self._sample[own_state(self._sample).karma <= own_state(states).karma.max()]

    def _require_own_state(self, states: Observations) -> None:
        """Ask about the sample, and about each of `states` with the further columns of some row of that."""
        varied = np.random.default_rng(0).choice(self._sample, len(states))
        varied[:, : TYPE + 1] = states[:, : TYPE + 1]
        self._chances.require_ignoring(np.concatenate([self._within(states), varied]), others_too=True)

    @contextmanager
    def _asking(self) -> Iterator[None]:
        with self.reading():
            try:
                yield
            except BalanceLimitError as error:
                self._limit = error
                raise
            except UnsteadyError:
                if isinstance(self.actor, FunctionActor) and self.actor.as_economy:
                    self._doubts += (unverified(_MAY_SEE_OTHERS),)
                raise

    def _random_states(self, states: Observations) -> arenas.Sources:
        if not self._shown.observes:
            return partial(arenas.RandomStates, self.game, int(own_state(states).karma.max()) + 1)
        rows = np.random.default_rng(0).permutation(self._within(states))[:_CHECKED_OBSERVATIONS]
        return partial(arenas.RandomRows, self.game, rows if len(rows) else states)

    def _check(self, reading: Policy | Chances, states: Observations, shown: View, among: Nash | None) -> None:
        # Not every infinite game can show the last auction, though a bidder that ignores it has a score in all.
        sources = arenas.among(among) if among and not self.game.sees("last_auction") else self._random_states(states)
        probe = Probe(self._shown, self._stack, _CHECKED_LEARNERS, sources)
        try:
            verdict = check_in_play(self.game, reading, self.actor, probe)
        except Exception:
            if self._limit is not None:  # Its play has gone past the balances that it can take.
                raise self._limit from self._limit.__cause__
            raise
        if verdict.fits and fits_in_every_state(self.game, reading, self.actor, states, shown):
            self._checked = True
            if isinstance(self.actor, FunctionActor) and self._wide_stack.is_raw and not self.actor.doubts:
                self._doubts += doubts_of_recurrence(networks_of(self._bidder))
        elif isinstance(self.actor, FunctionActor) and self._wide_stack.is_raw:
            self._failure = UnsteadyError(None if self._shown.observes or callable(reading) else reading)
        else:
            self._failure = NotATableError("its own play does not match the table that was read from it")
        if self._failure is not None:
            raise self._failure
        if among and isinstance(self.actor, FunctionActor) and self.actor.may_lack_masks:
            self._doubts += doubts_of_clipping(verdict.clipped)

    def _stack_to_play(self) -> Stack:
        """The fast equivalent of the bidder's stack, unless a failed check has cast doubt on it."""
        stack = self._wide_stack if self._failure is None else self._stack
        require_own_state_alone(self._shown, stack, self.actor.takes_masks)
        if self.game.num_types > 1:
            self._doubt_names("an agent's type does not follow from its name here")
        return stack

    @cached_property
    def _depends_on_seat(self) -> bool:
        with generators_kept(0):
            return depends_on_seat(self._shown, self._stack, self.actor.takes_masks)

    def _doubt_names(self, reason: str) -> None:
        if self._depends_on_seat:
            self._doubts += (unverified(f"{self.wrapper_names} {_BY_NAME}, and {reason}"),)

    def check_seats(self, num_agents: int, named: bool) -> None:
        """Doubt or refuse wrappers that tell agents apart, since a `player` hands out their names in turn.

        Args:
            named: Whether the bidder is to play particular agents, each of which gets a score of its own.
        """
        if named and self._depends_on_seat:
            raise unreadable(
                f"{self.wrapper_names} {_BY_NAME}, and an Agent does not say which of them it is. Give each name a "
                "function of raw observations that adds its own id"
            )
        if num_agents != self.population_size:
            self._doubt_names(f"it was not made for {num_agents:,} agents")
        elif self.game.auction.matching != "random" or isinstance(self.game.currency.endowment, tuple):
            self._doubt_names("an agent's neighbours and endowment do not follow from its name here")

    @property
    def wrapper_names(self) -> str:
        """Those that may change what the bidder sees or does, for a message."""
        return self._stack.wrapper_names()

    @property
    def may_share_draws(self) -> bool:
        """Whether one random draw might decide for a whole batch of learners, as it does in many an ε-greedy agent."""
        return not (self._memory and self._stack.is_raw)

    @property
    def slowness(self) -> int:
        """Roughly how many times longer a step of its `player` takes than a plain function's, for sizing samples.

        It follows from the kind of bidder and not from a clock, so that a seed decides a score.
        """
        stack = self._stack_to_play()
        stack = stack.first_env() if self._failure is None else stack
        with generators_kept():
            seats = ProbeEnv(self._shown, stack, MANY_SEATS, arenas.Script).arenas[0].count
        if seats < MANY_SEATS:
            return 64
        return 8 if networks_of(self._bidder) or not isinstance(self.actor, FunctionActor) else 1

    def probe(self, width: int, population: Nash) -> Probe:
        """Copies of the bidder's environment, with about `width` learners in an infinite population."""
        probe = Probe(self._shown, self._stack_to_play(), width, arenas.among(population))
        for arena in probe.arenas:  # The moves have all columns, even if the bidder is shown fewer.
            arena.layout = ObservationLayout(self.game)
        return probe

    def act(self, rig: Probe, seen: Any, state: Any, first: bool, rng: np.random.Generator) -> tuple[NDArray[Any], Any]:
        """The actions of the learners in `rig`, which is a `probe`, and what the bidder remembers."""
        return self.actor.act(seen, rig.masks() if self.actor.takes_masks else None, state, first, rng)

    @contextmanager
    def player(self, width: int, seed: int = 0) -> Iterator[Player | TablePlayer]:
        """The bidder in `width` seats of economies that the caller steps. It need not be a table.

        `player.reset(observations)` begins an episode, and may be called again for the next. Then each
        `player.step(observations, rewards)` takes the outcome of the last actions. Both take raw observations,
        `[width, column]`, and return the actions that reach the economy through copies of the wrappers, `[width]`.
        Wrappers that skip, repeat or end steps, or that show the states of other agents, raise a `ValueError`.
        Inside the block the global generators follow `seed`, as they do in `reading`.
        """
        if self.given is not None:
            yield TablePlayer(self.game, self.given, seed)
            return
        with self.reading(seed):
            stack = self._stack_to_play()
            stack = stack.first_env() if self._failure is None else stack
            with closing(Player(self._shown, self.actor, stack, width, seed)) as player:
                yield player
