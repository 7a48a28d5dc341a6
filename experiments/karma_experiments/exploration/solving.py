"""Solving designs from their neighbours: here while that is quick, and otherwise on workers."""

import multiprocessing
import time
from collections import defaultdict, deque
from collections.abc import Generator, Sequence
from dataclasses import replace
from functools import partial

from karma_experiments.exploration.designs import Design
from karma_experiments.inputs.overrides import holds_function
from karma_experiments.process_pool import DEATHS, Pool
from karma_gym import Equilibrium, equilibria
from karma_gym.nash.solver import checked_budget, solve_quietly

PATIENCE = 1.5
"""Seconds of work, both done and still expected, before workers start. Each takes about this long to get ready."""
SEARCH_SECONDS = 20.0
"""The longest search for one design's other equilibria. A small game's is over in a few seconds."""


def searched(design: Design, time_limit: float) -> Design:
    """The design with its other equilibria, if it is certified."""
    if design.game is None or not design.certified or design.equilibria is not None:
        return design
    found = equilibria(design.game, init=design.equilibrium, time_limit=min(time_limit, SEARCH_SECONDS))
    return replace(design, equilibria=found)


def _solved(design: Design, start: Equilibrium | None, time_limit: float, search: bool, *_: object) -> Design:
    if design.game is None:
        return design
    try:
        found = solve_quietly(design.game, checked_budget(time_limit=time_limit), init=start, cache=False)
    except (ValueError, MemoryError) as error:
        return replace(design, message=str(error) or type(error).__name__)
    solved = replace(design, equilibrium=found, message=found.message)
    return searched(solved, time_limit) if search else solved


def solutions(
    designs: Sequence[Design], neighbours: Sequence[int | None], workers: int, time_limit: float, search: bool
) -> Generator[tuple[int, Design], None, None]:
    """Yield each design's index and its solved form. One that is not certified hands on the start that it had.

    With `search`, each design is also searched for other equilibria.
    """
    followers = defaultdict(list)
    for index, neighbour in enumerate(neighbours):
        followers[neighbour].append(index)
    starts: dict[int, Equilibrium | None] = dict.fromkeys(followers[None])

    def released_by(index: int, design: Design) -> list[int]:
        starts.update(dict.fromkeys(followers[index], design.equilibrium if design.certified else starts[index]))
        return followers[index]

    # A user's own rule may be a lambda, or live in a script that workers do not run.
    stay = workers == 1 or multiprocessing.current_process().daemon or holds_function([each.game for each in designs])
    ready = deque(followers[None])
    done = 0
    spent = 0.0
    while ready:
        if not stay and len(ready) > 1 and spent > PATIENCE and spent * (len(designs) - done) > PATIENCE * done:
            break
        index = ready.popleft()
        begun = time.process_time()
        design = _solved(designs[index], starts[index], time_limit, search)
        done += 1
        spent += time.process_time() - begun
        ready += released_by(index, design)
        yield index, design

    with Pool(workers) as pool:

        def hand_out(indices: Sequence[int]) -> None:
            for index in indices:
                pool.add(index, partial(_solved, designs[index], starts[index], time_limit, search))

        hand_out(ready)
        for index, result in pool.results():
            design = result or replace(designs[index], message=f"not solved, since {DEATHS}")
            hand_out(released_by(index, design))
            yield index, design
