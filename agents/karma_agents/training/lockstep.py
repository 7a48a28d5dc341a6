"""Several learners in one environment, each in a training loop of its own.

A loop such as SB3's `learn` steps its environment itself, so each runs in a thread. Only one thread runs at a
time, and always in the same order, so the seed still decides the result.
"""

import threading
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from typing import Any, Literal

import numpy as np
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from karma_gym.envs.vector import BidderVectorEnv

Request = Literal["reset", "step", "done", "failed"]


class SeatsEnv(VectorEnv[Any, Any, Any]):
    """One learner's seats in a shared environment whose episode never ends. A step waits for the other learners."""

    def __init__(self, env: BidderVectorEnv, seats: slice) -> None:
        self.game = env.game
        self.metadata = env.metadata
        self.seats = seats
        self.num_envs = len(range(env.num_envs)[seats])
        self.single_observation_space = env.single_observation_space
        self.single_action_space = env.single_action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.requests: SimpleQueue[tuple[Request, Any]] = SimpleQueue()
        self.answers: SimpleQueue[Any] = SimpleQueue()
        self.in_play = True

    def _ask(self, request: Request, actions: Any = None) -> tuple[Any, Any, dict[str, Any]]:
        if not self.in_play:
            raise ValueError("the other groups have stopped learning, so this one cannot go on; set a new environment")
        self.requests.put((request, actions))
        answer = self.answers.get()
        if answer is None:
            raise SystemExit  # Ends this learner's thread, since another has failed or the user has interrupted.
        observations, rewards, self._masks = (each[self.seats].copy() for each in answer)
        return observations, rewards, {"action_mask": self._masks, "_action_mask": np.ones(self.num_envs, dtype=bool)}

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observations, _, infos = self._ask("reset")
        return observations, infos

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, infos = self._ask("step", actions)
        terminated = np.zeros(self.num_envs, dtype=bool)
        truncated = np.zeros(self.num_envs, dtype=bool)
        return observations, rewards, terminated, truncated, infos

    def action_masks(self) -> NDArray[np.bool_]:
        return self._masks.astype(bool)


def _run(loop: Callable[[SeatsEnv], Any], seats: SeatsEnv) -> None:
    try:
        seats.requests.put(("done", loop(seats)))
    except BaseException as error:
        seats.requests.put(("failed", error))


def _next_request(seats: SeatsEnv) -> tuple[Request, Any]:
    """Wait until a loop calls its environment or ends. Its error, if it fails, is raised here."""
    request, content = seats.requests.get()
    if request == "failed":
        raise content
    return request, content


def _answer(env: BidderVectorEnv, seed: int, requests: Sequence[tuple[Request, Any]]) -> tuple[Any, Any, Any]:
    """Reset or step the shared environment, as all the loops ask. Returns observations, rewards and masks."""
    kinds = {request for request, _ in requests}
    if kinds == {"reset"}:
        observations, infos = env.reset(seed=seed)
        rewards = np.zeros(env.num_envs)
    elif kinds == {"step"}:
        actions = np.stack([content for _, content in requests], axis=1).ravel()
        observations, rewards, _, _, infos = env.step(actions)
    else:
        raise RuntimeError(f"the learners are out of step: they are at {' and '.join(sorted(kinds))}")
    return observations, rewards, infos["action_mask"]


def in_lockstep(env: BidderVectorEnv, seed: int, loops: Sequence[Callable[[SeatsEnv], Any]]) -> list[Any]:
    """Deal the seats out in turn, run each loop on its own, and return what the loops return."""
    groups = [SeatsEnv(env, slice(first, None, len(loops))) for first in range(len(loops))]
    threads = []
    requests = []
    try:
        for loop, seats in zip(loops, groups, strict=True):
            thread = threading.Thread(target=_run, args=(loop, seats), daemon=True)
            threads.append(thread)
            thread.start()
            requests.append(_next_request(seats))
        while any(request != "done" for request, _ in requests):
            answer = _answer(env, seed, requests)
            # The last to begin ends first, so that what the loops change in torch is undone in the right order.
            for index in reversed(range(len(groups))):
                groups[index].answers.put(answer)
                requests[index] = _next_request(groups[index])
    finally:
        for index in reversed(range(len(threads))):
            groups[index].answers.put(None)
            threads[index].join()
            groups[index].in_play = False
    return [result for _, result in requests]
