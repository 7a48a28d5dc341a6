"""`Agent`: a bidder, with whatever else must be known to read it."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Agent:
    """A bidder and how to read it. It is taken wherever a bidder is.

    A live stable-baselines3 model needs none of this as a rule, since its own environment shows its wrappers.
    """

    bidder: Any
    """A function, a torch module, a model, a table, or the file of a model or a table."""
    _: KW_ONLY
    env: Any = None
    """The environment that it was trained in: Gymnasium's, single or vector, PettingZoo's parallel one, or SB3's.
    Its wrappers are copied, with their statistics frozen, and it is left as it is."""
    wrappers: Callable[[Any], Any] | Sequence[Callable[[Any], Any]] | None = None
    """Functions that wrap a new `Bidder-v0` as in training, innermost first, in place of all that lies
    beneath SB3's `VecEnvWrapper`s in `env`. An empty list says that there were none."""
    vec_normalize: Any = None
    """A `VecNormalize`, or the file that it saved. False says that observations were not normalised."""
    use_masks: bool = True
    """False for an agent that was trained without masks, such as a maskable model with `use_masking=False`."""
    deterministic: bool | None = None
    """Make the likeliest bid alone. By default bids are drawn, but DQN and its kin do not explore, and a model from
    `train` is read as in training."""
    memory: bool = False
    """The function is `(observations, state) -> (bids, state)`, and `state` is None as the episodes begin."""
    logits: bool = False
    """The function or module returns logits. They are masked, and then go through a softmax."""


class OnlineAgent(Agent):
    """One of our baselines that learns as it plays. In the steady state it is scored once its memory has settled.

    Its function takes raw observations and a memory, which is an array with a row for each agent.
    """
