"""The time of a 5 × 5 `explore` around `paper`, over that of one cold solve. Start-up and the report are left out.

Usage: python benchmarks/exploring.py
"""

import timeit

import karma_gym as kg
from karma_experiments import explore

AROUND_PAPER = {"mean_karma": [4, 5, 6, 7, 8], "types[0].discount": [0.7, 0.75, 0.8, 0.85, 0.9]}


def _explore() -> None:
    if not all(design.certified for design in explore("paper", AROUND_PAPER).designs):
        raise SystemExit("a timed design was not certified")


def explore_and_solve(rounds: int = 5) -> tuple[float, float]:
    """The best seconds of each. They take turns, so that a busy machine slows them alike."""
    calls = (_explore, lambda: kg.solve("paper", cache=False))
    grid, cold = zip(*([timeit.timeit(call, number=1) for call in calls] for _ in range(rounds)), strict=True)
    return min(grid), min(cold)


if __name__ == "__main__":
    grid, cold = explore_and_solve()
    print(f"{grid / cold:.1f} times one cold solve: {grid:.2f} s and {cold:.3f} s")
