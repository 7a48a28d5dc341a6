"""Playing an actor in a probe environment, and collecting what reaches the economy."""

import numpy as np

from karma_agents.bidders.actors.actor import Actor
from karma_agents.bidders.doubts import unreadable
from karma_agents.bidders.environments.arenas import Moves
from karma_agents.bidders.environments.probe import Probe


def rollout(actor: Actor, probe: Probe, steps: int, seed: int | None, rng: np.random.Generator) -> Moves:
    """The first `steps` moves of each learner, as `[step, learner]`.

    They are taken beneath every wrapper. There are fewer if a wrapper keeps most of the agent's steps to itself.
    """
    observations = probe.reset(seed)
    state = None
    for step in range(2 * steps):
        masks = probe.masks() if actor.takes_masks else None
        actions, state = actor.act(observations, masks, state, step == 0, rng)
        observations = probe.step(actions)
        arrived = min(len(arena.moves) for arena in probe.arenas)
        if arrived >= steps:
            break
    if not arrived:
        raise unreadable("the agent's wrappers never pass its actions on to the economy")
    by_arena = [zip(*arena.moves[: min(arrived, steps)], strict=True) for arena in probe.arenas]
    return Moves._make(np.concatenate(parts, axis=1) for parts in zip(*by_arena, strict=True))
