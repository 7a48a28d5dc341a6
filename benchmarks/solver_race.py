"""The picture of docs/solver.md: exploitability against time for each method, on `paper`.

It also prints the table in docs/solver-internals.md, of mirror descent with and without the magnet.

Usage: python benchmarks/solver_race.py
"""

import time
import warnings
from pathlib import Path

import numpy as np

import karma_gym as kg
from karma_experiments.plots.style import colour, legend_below, panels, save

METHODS = ("newton", "evolutionary", "fictitious_play", "mirror_descent", "magnetic_mirror_descent")


def timed_history(method: str) -> tuple[np.ndarray, np.ndarray, kg.Equilibrium]:
    """The processor time and the exploitability at each entry of the history, and the result."""
    clock = []
    state = kg.solve("paper", method=method, cache=False, progress=lambda _: clock.append(time.process_time()))
    ends = np.append(clock[1:], time.process_time()) - clock[0]
    return ends[state.history[:, 0].astype(int) - 1], state.history[:, 1], state


def print_final_exploitability(game: str) -> None:
    for method in METHODS[-2:]:
        state = kg.solve(game, method=method)
        print(f"{game:12} {method:24} {state.relative_exploitability:.3%}")


def main() -> None:
    warnings.simplefilter("ignore", kg.ConvergenceWarning)
    limit = 1e-6 * kg.solve("paper").game.costs.max()
    figure, (ax,) = panels(1, 1, (7.0, 4.0))
    for index, method in enumerate(METHODS):
        seconds, exploitability, state = timed_history(method)
        ax.loglog(seconds, exploitability, color=colour(index), label=method, linewidth=1.2)
        print(f"{method:24} {seconds[-1]:5.2f} s  {state.exploitability:.1e}  drift {state.certificate.drift:.1e}")
    ax.axhline(limit, color="grey", linestyle=":")
    ax.annotate("the certificate's limit", (0.99, limit), xycoords=("axes fraction", "data"), ha="right", va="bottom")
    ax.set(xlabel="Seconds on one core", ylabel="Exploitability")
    legend_below(figure, [ax])
    save(figure, Path(__file__).parents[1] / "docs" / "solver-race.png")
    for game in ("paper", "capacity", "bottleneck", "two_types", "threshold"):
        print_final_exploitability(game)


if __name__ == "__main__":
    main()
