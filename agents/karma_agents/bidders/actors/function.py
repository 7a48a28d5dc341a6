"""A function or a torch module as an `Actor`."""

import inspect
import sys
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from karma_agents.bidders.actors.answers import as_array, drawn, masked_softmax, require_probabilities
from karma_agents.bidders.actors.misreadings import adapter_for, doubts_of_state, doubts_of_width
from karma_agents.bidders.actors.predictor import predict_parameters
from karma_agents.bidders.agent import Agent
from karma_agents.bidders.doubts import Doubts, unreadable
from karma_agents.bidders.environments.probe import length, mapped
from karma_agents.bidders.tables import NotATableError
from karma_agents.side_effects import models_of, networks_of
from karma_gym.arrays import Mask

_BY_POSITION = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def _parameters(function: Any) -> list[inspect.Parameter]:
    function = getattr(function, "_orig_mod", function)  # What `torch.compile` wraps.
    function = getattr(function, "forward", function) if _is_torch(function) else function
    if hasattr(function, "schema"):  # TorchScript has no Python signature.
        return [
            inspect.Parameter(each.name, _BY_POSITION[1], **({"default": None} if each.has_default_value() else {}))
            for each in function.schema.arguments[1:]
        ]
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return []


def _mask_parameter(function: Any, taken: int) -> inspect.Parameter | None:
    """The parameter after the first `taken`, if it has no default; or else a later one that is named for masks."""
    for place, parameter in enumerate(_parameters(function)[taken:]):
        required = parameter.default is parameter.empty
        if place == 0 and required and parameter.kind in _BY_POSITION:
            return parameter
        named = "mask" in parameter.name.lower() and parameter.kind is not parameter.POSITIONAL_ONLY
        if named and (required or parameter.default is None):
            return parameter
    return None


def _is_torch(thing: Any) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(thing, torch.nn.Module)


def _as_tensors(batch: Any, networks: list[Any]) -> Any:
    """On the device of the networks' weights, and with floats in their dtype."""
    torch = sys.modules["torch"]
    weights = [each for network in networks for each in (*network.parameters(), *network.buffers())]
    like = next((each for each in weights if each.is_floating_point()), torch.zeros(0))

    def convert(array: NDArray[Any]) -> Any:
        return torch.tensor(array, device=like.device, dtype=like.dtype if array.dtype.kind == "f" else None)

    return mapped(convert, batch)


class FunctionActor:
    """Calls `function(observations)`, with the state next if it has memory, and the masks last if it takes them."""

    def __init__(self, function: Callable[..., Any], agent: Agent, num_actions: int) -> None:
        self._function = function
        self._agent = agent
        self._num_actions = num_actions
        self._mask_parameter = _mask_parameter(function, 2 if agent.memory else 1)
        self._networks = networks_of(function)
        self._takes_tensors: bool | None = None
        self._column_holds_bids: bool | None = None
        self.takes_masks = agent.use_masks and (agent.logits or self._mask_parameter is not None)
        self.deterministic = bool(agent.deterministic)
        self.action_space: spaces.Space[Any] = spaces.Discrete(num_actions)
        """Under wrappers that take actions that are not discrete, its answers are passed on as they are."""
        self.as_economy = False
        """Whether a batch is shown as one economy of `batched_env`, `[1, agent, column]`, if it takes that."""
        self.doubts: Doubts = ()
        """What its first answer showed."""
        self._has_answered = False
        self._gave_probabilities = False

    @property
    def may_lack_masks(self) -> bool:
        """Whether it gets no masks, and might have been trained with them. A rule that was written by hand was not."""
        if self.takes_masks or not self._agent.use_masks:
            return False
        models = models_of(self._function)
        if models:
            return any("action_masks" in predict_parameters(model) for model in models)
        return bool(self._networks) or self._gave_probabilities

    def answers(self, observations: Any, masks: Mask | None) -> NDArray[Any]:
        if self._agent.memory:
            raise NotATableError("it has memory")
        return self._asked(observations, masks, None)[0]

    def act(
        self, observations: Any, masks: Mask | None, state: Any, first: bool, rng: np.random.Generator
    ) -> tuple[NDArray[Any], Any]:
        answers, state = self._asked(observations, masks, state)
        if answers.ndim == 1 or not isinstance(self.action_space, spaces.Discrete):
            return answers, state
        return (answers.argmax(axis=1) if self.deterministic else drawn(answers, rng)), state

    def _asked(self, observations: Any, masks: Mask | None, state: Any) -> tuple[NDArray[Any], Any]:
        """Its answers and its new state. The first question settles the form in which it is asked."""
        if self.as_economy and not self._has_answered:
            try:
                return self._answered(observations, masks, state)
            except Exception:
                self._takes_tensors = None
                self.as_economy = False
            try:
                return self._answered(observations, masks, state)
            except Exception as error:
                self.as_economy = True
                raise unreadable(
                    f"the agent fails on a batch of any number of agents ({type(error).__name__}: {error}). Pass a "
                    "function that treats each observation alike"
                ) from error
        try:
            return self._answered(observations, masks, state)
        except Exception as error:
            if self._takes_tensors is None:  # No call has returned yet.
                self._require_batches(observations, error)
            raise

    def _require_batches(self, observations: Any, error: Exception) -> None:
        state = [None] if self._agent.memory else []
        advice = adapter_for(lambda form: self._called(form, None, *state), observations, self._num_actions)
        self._takes_tensors = None
        if advice:
            cause = f"{type(error).__name__}: {error}"
            raise unreadable(f"the agent fails on a batch of observations. It takes {advice} ({cause})") from error

    def _answered(self, observations: Any, masks: Mask | None, state: Any) -> tuple[NDArray[Any], Any]:
        if self._agent.memory:
            pair = self._called(observations, masks, state)
            if not isinstance(pair, tuple) or len(pair) != 2:
                raise ValueError(f"an agent with memory must return (bids, state), not {type(pair).__name__}")
            result, state = pair
        else:
            result = self._called(observations, masks)
        answers = as_array(result, length(observations), self._agent.logits, self.as_economy)
        if not self._has_answered:
            self.doubts = self._doubts_of(result, answers)
        answers = self._interpreted(answers, masks)
        self._has_answered = True
        return answers, state

    def _doubts_of(self, result: Any, answers: NDArray[Any]) -> Doubts:
        doubts = () if self._agent.memory else doubts_of_state(_parameters(self._function)[1:], result)
        if self._agent.logits and answers.ndim == 2 and isinstance(self.action_space, spaces.Discrete):
            doubts += doubts_of_width(answers.shape[1], int(self.action_space.n))
        return doubts

    def _called(self, observations: Any, masks: Mask | None, *state: Any) -> Any:
        """A module is offered tensors first, and a function arrays. The kind that it first accepts is kept to."""
        if self._takes_tensors is not None:
            return self._call(self._takes_tensors, observations, masks, state)
        usual = _is_torch(getattr(self._function, "__self__", self._function))
        try:
            result = self._call(usual, observations, masks, state)
        except Exception as error:
            if not self._networks:
                raise
            try:
                result = self._call(not usual, observations, masks, state)
            except Exception as other:
                # An array where torch wants a tensor is a TypeError, and then the other error says more.
                raise (other if isinstance(error, TypeError) and not usual else error) from None
            usual = not usual
        self._takes_tensors = usual
        return result

    def _call(self, tensors: bool, observations: Any, masks: Mask | None, state: tuple[Any, ...]) -> Any:
        def prepared(batch: Any) -> Any:
            batch = mapped(lambda rows: rows[None], batch) if self.as_economy else batch
            return _as_tensors(batch, self._networks) if tensors else mapped(np.copy, batch)

        arguments = [prepared(observations), *state]
        keywords = {}
        parameter = self._mask_parameter
        if parameter is not None and (masks is not None or parameter.default is parameter.empty):
            allowed = np.ones((length(observations), self._num_actions), dtype=bool) if masks is None else masks
            if parameter.default is parameter.empty and parameter.kind in _BY_POSITION:
                arguments.append(prepared(allowed))
            else:
                keywords[parameter.name] = prepared(allowed)
        with sys.modules["torch"].no_grad() if tensors else nullcontext():
            return self._function(*arguments, **keywords)

    def _interpreted(self, answers: NDArray[Any], masks: Mask | None) -> NDArray[Any]:
        if not isinstance(self.action_space, spaces.Discrete) or (answers.ndim == 1 and not self._agent.logits):
            return answers
        if self._agent.logits:
            return masked_softmax(answers, masks)
        if answers.shape[1] == 1:
            if self._column_holds_bids is None:
                # A column of 1.0 is the probability of the one bid 0, as in a table.
                self._column_holds_bids = answers.dtype.kind != "f" or not (answers == 1).all()
            if self._column_holds_bids:
                return answers[:, 0]
        require_probabilities(answers)
        self._gave_probabilities = True
        return answers
