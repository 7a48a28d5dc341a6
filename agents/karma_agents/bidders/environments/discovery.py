"""Finding an agent's stack from its model and its `Agent`, and what about that stack stays in doubt."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from karma_agents.bidders.agent import Agent
from karma_agents.bidders.doubts import unreadable
from karma_agents.bidders.environments import sb3_checks
from karma_agents.bidders.environments.arenas import Script
from karma_agents.bidders.environments.chain import (
    RECORDERS,
    SAME_IN_ANY_GAME,
    chain,
    is_env,
    is_karma_env,
    is_sb3,
    is_stock,
    population_size,
)
from karma_agents.bidders.environments.copies import REMEDY
from karma_agents.bidders.environments.probe import ProbeEnv
from karma_agents.bidders.environments.stack import Stack
from karma_agents.bidders.environments.views import depends_on_others
from karma_agents.bidders.loading import is_model
from karma_agents.sb3 import GAME_ATTRIBUTE, require_train_extra
from karma_gym import Game
from karma_gym.game.observations import ObservationLayout
from karma_gym.game.policy import require_same_game, saved_game

_SURELY_NEW = 0.1
_PERHAPS_NEW = 0.5
"""A normaliser that has seen less than these shares of the model's observations is refused, or doubted."""
_OWN_STATISTICS = (
    "pass the one that the agent was trained under, as Agent(model, env=...) or Agent(model, vec_normalize=...), "
    "or set its obs_rms"
)


def _env_of(agent: Agent, model: Any) -> Any:
    return agent.env if agent.env is not None or model is None else model.get_env()


def is_trained_blind(agent: Agent, bidder: Any, game: Game) -> bool:
    """Whether it visibly comes from a game without `observes`, and so must be shown its own state alone."""
    model = bidder if is_model(bidder) else None
    if hasattr(model, GAME_ATTRIBUTE):
        return saved_game("the model", getattr(model, GAME_ATTRIBUTE), None).observes is None
    env = _env_of(agent, model)
    if env is not None and is_karma_env(base := Stack.of(env, model).bases[0]):
        return base.game.observes is None
    return agent.wrappers is None and sb3_checks.is_raw(getattr(bidder, "observation_space", None), game.blind, None)


class Discovery:
    """The stack of an agent. One that visibly does not fit the agent is refused.

    Args:
        model: The stable-baselines3 model, if the agent is one.
        masked: Whether the agent is given masks.
        num_agents: The size of the economy that is scored.
    """

    def __init__(self, agent: Agent, model: Any, game: Game, masked: bool, num_agents: int | None) -> None:
        self._agent = agent
        self._model = model
        self._game = game
        self.doubts: list[str] = []
        """A warning for each part of the stack that is not understood and cannot be checked."""
        self.action_space: spaces.Space[Any] = spaces.Discrete(game.num_actions)
        env = _env_of(agent, model)
        self.stack = replace(Stack(model=model) if env is None else Stack.of(env, model), num_agents=num_agents)
        self._layout = ObservationLayout(game, num_agents)
        self._require_same_columns()
        self.at_hand = env is not None or agent.wrappers is not None or hasattr(model, GAME_ATTRIBUTE)
        """Whether the agent's environment is known: it is live, or described, or that of `train`."""

        if agent.wrappers is not None:
            functions = [agent.wrappers] if callable(agent.wrappers) else list(agent.wrappers)
            self.stack = replace(self.stack, inner=None, functions=functions)
        elif not self.stack.hides_nothing() and not hasattr(model, GAME_ATTRIBUTE):
            name = type(self.stack.unseen_base()).__name__
            self.doubts.append(f"The wrappers inside its {name} cannot be seen. If it had any, {REMEDY}")
        if model is not None or self.stack.outer or agent.vec_normalize:
            require_train_extra()
            self._use_given_statistics()
        if model is not None:
            self._compare_with_model()
        self._try_out()
        self._check_game()
        if self.stack.functions and not any(map(is_karma_env, self.stack.bases)):
            self._check_global_state(masked)

    def _require_same_columns(self) -> None:
        for base in filter(is_karma_env, self.stack.bases[:1]):
            theirs = ObservationLayout(base.game, population_size(base)).names
            if theirs != self._layout.names:
                raise ValueError(
                    f"the agent's environment shows the columns {', '.join(theirs)}, and those that it would be "
                    f"scored with are {', '.join(self._layout.names)}. Give the same observes and num_agents"
                )

    def _use_given_statistics(self) -> None:
        from karma_agents.bidders.environments import sb3_wrappers

        given = self._agent.vec_normalize
        outer = self.stack.outer
        if given is None and not any(map(sb3_wrappers.is_normaliser, outer)):
            given = sb3_checks.held_statistics(self._model)
        if given is False:
            outer = [each for each in outer if not sb3_wrappers.is_normaliser(each)]
        elif given is not None:
            statistics = sb3_wrappers.opened_statistics(given)
            outer = sb3_wrappers.with_statistics(outer, statistics)
            if self._model is not None and statistics.norm_obs:
                sb3_checks.require_normaliser(self._model)
        self.stack = replace(self.stack, outer=outer)

    def _compare_with_model(self) -> None:
        """A model's spaces and its last observation bear traces of its wrappers, which must be accounted for."""
        from karma_agents.bidders.environments import sb3_wrappers

        model = self._model
        for base in filter(is_karma_env, self.stack.bases[:1]):
            if self.stack.inner is not None and base.game.num_actions != self._game.num_actions:
                require_same_game("the model's environment", base.game, self._game)
        normalisers = [each for each in self.stack.outer if sb3_wrappers.is_normaliser(each)]
        others = [each for each in filter(is_env, self.stack.outer) if not is_stock(each, {"VecNormalize", *RECORDERS})]
        unwrapped = self._agent.wrappers is None and self.stack.inner_is_plain()
        guessed = self.stack.unseen_base() if self.stack.bases else model
        if guessed is not None and self._agent.wrappers is None:
            self._require_raw_space(guessed, unwrapped)
        if not normalisers and self._agent.vec_normalize is not False:
            sb3_checks.require_no_normaliser(model)
            if sb3_checks.may_hide_normaliser(model):
                self.doubts.append(
                    "This model was given another environment, and no longer shows whether it was trained under "
                    "VecNormalize. It is shown raw observations. Pass its file instead, or "
                    "Agent(model, vec_normalize=its statistics, or False if there were none)"
                )
        if unwrapped and not others:
            sb3_checks.require_raw_observations(model, bool(normalisers))

    def _require_raw_space(self, holder: Any, unwrapped: bool) -> None:
        """`Bidder-v0` is about to stand in for what gave `holder` its observations, so they must look the same."""
        space = getattr(holder, "single_observation_space", holder.observation_space)
        if unwrapped and isinstance(space, spaces.Dict) and set(space.keys()) == {"observation", "action_mask"}:
            self.stack = replace(self.stack, inner=None, functions=[partial(_as_in_pettingzoo, space)])
            space = space["observation"]
        if not sb3_checks.is_raw(space, self._game, self.stack.num_agents):
            raise ValueError(
                f"the model observes {space}, so it was trained under wrappers, or for another game. "
                f"{sb3_checks.HAND_OVER}"
            )

    def _try_out(self) -> None:
        """Build the stack once, so that what cannot be built is refused before anything is solved."""
        if self.stack.is_raw and self._model is None:
            return
        probe = ProbeEnv(self._game, self.stack, 1, Script)
        self.action_space = probe.action_space
        for problem in dict.fromkeys(probe.left_out):
            self.doubts.append(f"{problem}, and is left out. If it changes what the agent sees or does, {REMEDY}")
        if self._model is None or self._model.num_timesteps:
            self._check_statistics(probe.env)
        if self._model is not None:
            sb3_checks.require_spaces(
                self._model, self._game, self.stack.num_agents, probe.observation_space, probe.action_space
            )

    def _check_game(self) -> None:
        """A live wrapper may have kept some setting of its game, and its copy would go on using that."""
        names = replace(self.stack, functions=()).wrapper_names(apart_from=SAME_IN_ANY_GAME)
        try:
            for base in filter(is_karma_env, self.stack.bases if names else ()):
                require_same_game("Its environment", base.game, self._game)
        except ValueError as error:
            self.doubts.append(
                f"{error}, and {names} may have kept settings of that game. Pass an env that plays the game that is "
                f"scored, or {REMEDY}"
            )

    def _check_global_state(self, masked: bool) -> None:
        """Wrappers that came without their environment do not show how many agents their `state()` held."""
        with suppress(ValueError):  # Then they cannot be meant for a larger state, or fail again when they are used.
            if self.stack.population_size is None and depends_on_others(self._game, self.stack, masked):
                self.doubts.append(
                    f"{self.stack.wrapper_names()} reads state(), which here holds the agent alone. If that is as in "
                    "training, pass Agent(model, env=the training environment)"
                )

    def _check_statistics(self, env: Any) -> None:
        """A normaliser that has seen little is a new one, and not the one that the agent learned under."""
        for wrapper in chain(env):
            held = vars(wrapper).get("obs_rms", {})
            counts = [each.count for each in (held.values() if isinstance(held, dict) else [held])]
            if not counts or (is_sb3(wrapper, "VecNormalize") and not wrapper.norm_obs):
                continue
            name = type(wrapper).__name__
            seen = round(float(min(counts)))
            if seen == 0:
                raise unreadable(f"this {name} has no statistics yet; {_OWN_STATISTICS}")
            expected = self._observations_in_training(wrapper)
            problem = f"this {name} has seen {seen:,} observation{'' if seen == 1 else 's'}"
            problem += f", and the model {expected:,}" if expected else ""
            if seen == 1 or (seen < _SURELY_NEW * expected and self._agent.vec_normalize is None):
                raise unreadable(f"{problem}; {_OWN_STATISTICS}")
            if seen < _PERHAPS_NEW * expected:
                self.doubts.append(f"The statistics may not be the model's own: {problem}. If so, {_OWN_STATISTICS}")

    def _observations_in_training(self, normaliser: Any) -> int:
        """How many observations this normaliser would have seen; 0 if that is unknown, or beside the point."""
        model = self._model
        if model is None:
            return 0
        own = model.get_env()
        in_own_env = own is not None and (self._agent.env is None or self._agent.env is own)
        if in_own_env and model._last_obs is not None and not self._agent.vec_normalize:
            return 0  # It was trained under this one, which may have been frozen early on purpose.
        return model.num_timesteps // (model.n_envs if isinstance(normaliser, gymnasium.Env) else 1)


def _as_in_pettingzoo(space: spaces.Dict, env: Any) -> gymnasium.Env[Any, Any]:
    def observed(observation: Any) -> dict[str, Any]:
        return {"observation": observation, "action_mask": env.unwrapped.action_masks().view(np.int8)}

    return gymnasium.wrappers.TransformObservation(env, observed, space)
