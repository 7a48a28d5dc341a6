"""Signs that a function is not called, or its answer not understood, as its author meant."""

import inspect
import re
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from karma_agents.bidders.actors.answers import ONE_AT_A_TIME
from karma_agents.bidders.doubts import Doubts, unless, unreadable, unverified

_PAST = re.compile("prev|last_|history")
_STATE = re.compile("(?<!random_)state|hidden|memory|carry")
_NO_STATE = re.compile("mask|action|rng|random|seed|key|generator|noise|info|device|temp|eps|determin|greedy")
"""Names of optional arguments: those that hold the past, those that hold a state, and those that plainly do not."""
_PASS_MEMORY = (
    "If it is recurrent, pass Agent(function, memory=True), with a function from (observations, state) to (bids, state)"
)
_AS_DICT = "lambda seen, masks: function({'observation': seen, 'action_mask': masks})"


def doubts_of_state(unused: Sequence[inspect.Parameter], result: Any) -> Doubts:
    """For a function that is not said to have memory, from the parameters that it is not given and from its result."""
    returns_more = isinstance(result, tuple) and any(each is not None for each in result[1:])
    for parameter in unused:
        name = parameter.name.lower()
        may_be_state = _STATE.search(name) or (parameter.default is None and not _NO_STATE.search(name))
        if (returns_more and may_be_state) or _PAST.search(name):
            problem = f"The agent's argument {parameter.name!r} may be its memory, and is left at its default"
            return (unverified(f"{problem}. {_PASS_MEMORY}. If not, wrap it in a function without that argument"),)
    return ()


def doubts_of_recurrence(networks: Sequence[Any]) -> Doubts:
    """For a function that is read as a table of raw observations, which hold no sequence."""
    for layer in (module for network in networks for module in network.modules()):
        if isinstance(layer, sys.modules["torch"].nn.RNNBase | sys.modules["torch"].nn.RNNCellBase):
            return (unverified(f"The agent holds a {type(layer).__name__}, and is given no state. {_PASS_MEMORY}"),)
    return ()


def doubts_of_width(width: int, num_actions: int) -> Doubts:
    """For a row of logits. Any numbers pass for those, so only their count shows whether they are."""
    problem = (
        f"returned logits of width {width}, and there are {num_actions} actions. Of several outputs the first is "
        "read, so pass a function that returns one logit for each action, with -inf for any that it never takes"
    )
    if width == 1 < num_actions:
        raise unreadable(f"the agent {problem}")
    return unless(width == num_actions, unverified(f"The agent {problem}"))


def adapter_for(call: Callable[[Any], Any], observations: Any, num_actions: int) -> str | None:
    """What to pass in place of a function that has failed on a batch, if it takes observations in another form."""

    def takes(form: Any) -> bool:
        try:
            call(form)
        except Exception:
            return False
        return True

    if not isinstance(observations, np.ndarray) or takes(observations[[0, 0]]):
        return None
    masks = np.ones((2, num_actions), dtype=np.int8)
    forms = [
        (observations[0], f"one observation at a time, so pass {ONE_AT_A_TIME}"),
        (observations[:1], "batches of one, so pass lambda batch: [function(seen[None])[0] for seen in batch]"),
        ({"observation": observations[[0, 0]], "action_mask": masks}, f"PettingZoo's dict, so pass {_AS_DICT}"),
        (
            {"observation": observations[0], "action_mask": masks[0]},
            "PettingZoo's dict of one agent, so pass lambda batch, masks: "
            "[function({'observation': seen, 'action_mask': mask}) for seen, mask in zip(batch, masks)]",
        ),
    ]
    return next((advice for form, advice in forms if takes(form)), None)
