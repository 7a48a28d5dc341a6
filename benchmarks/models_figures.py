"""The pictures of docs/models.md, and the calibration of `censi`'s mean Karma.

Usage: python benchmarks/models_figures.py
"""

from pathlib import Path

import numpy as np

import karma_gym as kg
from karma_experiments import plots
from karma_experiments.plots.style import colour, panels, save

DOCS = Path(__file__).parents[1] / "docs"

STORED = {
    0.8: ([0, 1, 1, 1, 1.9, 2, 2, 3, 3, 3, 4, 4, 4.1], 0.385),
    0.3: ([0, 1, 2, 2, 3, 3.9, 4.4, 5.4, 6.1, 6.8, 8, 9.2, 11.6], 0.460),
}
"""By discount, the mean bids when urgent and their cost, from idsc-frazzoli/rc at 95b2030, second-hand."""
MEAN_KARMA = np.arange(3, 8.1, 0.5)


def with_options(name: str) -> None:
    nash, (figure, (flows, choices)) = kg.solve(name), panels(2, 2)
    plots.plot_flows(flows, nash)
    plots.plot_choices(choices, nash)
    save(figure, DOCS / f"models-{name}.png")


def censi() -> None:
    figure, (policies, costs) = panels(2, 2)
    games = [kg.load_game("censi").replace(mean_karma=float(karma)) for karma in MEAN_KARMA]
    for index, (discount, (bids, stored)) in enumerate(STORED.items()):
        # A fractional bid mixes its two neighbours.
        policy = np.maximum(1 - abs(np.outer([0, 1], bids)[None, ..., None] - np.arange(13)), 0)
        found = [kg.simulate(game, policy, 20_000, 200, seed=0, burn_in=100).mean_cost for game in games]
        print(
            f"discount {discount}, stored {stored}:",
            dict(zip(MEAN_KARMA.tolist(), np.round(found, 4).tolist(), strict=True)),
        )
        policies.plot(bids, "o-", color=colour(index), label=f"discount {discount}")
        costs.plot(MEAN_KARMA, found, "o-", color=colour(index))
        costs.axhline(stored, color=colour(index), linestyle="--", linewidth=1)
    costs.axvline(kg.load_game("censi").mean_karma, color="#555555", linestyle=":")
    policies.set(title="Their stored policies", xlabel="karma", ylabel="mean bid when urgent")
    policies.legend(frameon=False)
    costs.set(title="Our cost for each, and theirs (dashed)", xlabel="mean karma", ylabel="cost per agent and epoch")
    save(figure, DOCS / "models-censi.png")


if __name__ == "__main__":
    with_options("five_routes")
    with_options("bottleneck")
    censi()
