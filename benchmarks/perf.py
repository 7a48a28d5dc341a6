"""Speed and memory, each as a ratio to a baseline that is measured in the same run.

Usage: python benchmarks/perf.py PYTHON_WITH_THE_PAPERS_LIBRARY [SECTION ...]
"""

import json
import subprocess
import sys
import time
import timeit
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium
import numpy as np

import karma_agents
import karma_gym as kg
from karma_experiments import explore


class Row(NamedTuple):
    what: str
    figure: float
    relation: str = ""
    target: float = 0
    details: str = ""

    def __str__(self) -> str:
        figure = f"{self.figure:,.0f}" if self.figure >= 100 else f"{self.figure:.3g}"
        met = self.figure <= self.target if self.relation == "<=" else self.figure >= self.target
        verdict = f"{self.relation} {self.target:<6,g} {'met' if met else 'MISSED'}" if self.relation else ""
        return f"{self.what:56} {figure:>7} {verdict:16} {self.details}"


def seconds(*calls: Callable[[], object], number: int = 1, rounds: int = 7) -> list[float]:
    """The best time of each call. The calls take turns, so that a busy machine slows them alike."""
    times = [[timeit.timeit(call, number=number) for call in calls] for _ in range(rounds)]
    return (np.min(times, axis=0) / number).tolist()


def python(code: str) -> str:
    return subprocess.check_output([sys.executable, "-c", code], text=True)


def peak_megabytes(code: str) -> float:
    """The peak resident memory of a fresh interpreter, imports included (Linux)."""
    return _peak_in(python(f"import karma_gym as kg\n{code}\nprint(open('/proc/self/status').read())"))


def _peak_in(status: str) -> float:
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


@cache
def library() -> dict[str, Any]:
    output = subprocess.check_output([sys.argv[1], Path(__file__).with_name("paper_library.py")], text=True)
    return json.loads(output.splitlines()[-1])


def certify(game: Any, init: kg.Equilibrium | None = None) -> None:
    if not kg.solve(game, init=init, cache=False).converged:
        raise SystemExit("a timed solve was not certified")


def solver() -> Iterator[Row]:
    theirs = 1000 * library()["iteration"]
    paper, case = seconds(partial(certify, "paper"), partial(certify, "new_york_1"))
    details = f"{paper:.3f} s; theirs {theirs:.0f} s, extrapolated from a grid of {library()['grid']}"
    yield Row("solve: times faster than the paper's library", theirs / paper, ">=", 3000, details)
    yield Row("solve: ten urgency levels, over paper", case / paper, "<=", 20, f"{case:.2f} s")
    game = kg.load_game("paper")
    paper, rich = seconds(partial(certify, game), partial(certify, game.replace(mean_karma=60)), rounds=3)
    yield Row("solve: mean Karma 60, over paper", rich / paper, "<=", 40, f"{rich:.1f} s")
    start = time.perf_counter()
    memory = peak_megabytes("assert kg.solve(kg.load_game('paper').replace(mean_karma=200)).converged")
    yield Row("solve: mean Karma 200, seconds", time.perf_counter() - start, "<=", 60)
    yield Row("solve: mean Karma 200, MB", memory, "<=", 2000)


def warm_starts() -> Iterator[Row]:
    nash, gains = kg.solve("paper"), []
    neighbours = [nash.game.replace(mean_karma=mean) for mean in (5, 5.5, 6.5, 7)]
    neighbours += [
        nash.game.replace(types=[{"discount": each, "urgency": [0.5, 0.5]}]) for each in (0.75, 0.78, 0.82, 0.85)
    ]
    for game in neighbours:
        cold, warm = seconds(partial(certify, game), partial(certify, game, nash))
        gains.append(cold / warm)
    details = f"the median of {len(gains)} neighbours of paper, from {min(gains):.1f} to {max(gains):.1f}"
    yield Row("solve: a cold start over a warm one", float(np.median(gains)), ">=", 3, details)

    def explored() -> None:
        varied = {"mean_karma": [4, 5, 6, 7, 8], "types[0].discount": [0.7, 0.75, 0.8, 0.85, 0.9]}
        if not all(design.certified for design in explore("paper", varied, search="none").designs):
            raise SystemExit("a timed design was not certified")

    grid, cold = seconds(explored, partial(certify, "paper"), rounds=5)
    yield Row("explore, 5 × 5 around paper, over one cold solve", grid / cold, "<=", 15, f"{grid:.1f} s")


def step_and_draws(agents: int) -> list[float]:
    economy, rng = kg.Economy("paper", agents, seed=0), np.random.default_rng(0)
    bids = rng.integers(5, size=agents)
    calls = (lambda: economy.step(bids), lambda: (rng.permutation(agents), rng.random(agents)))
    return seconds(*calls, number=max(10**6 // agents, 1), rounds=3 if agents > 10**6 else 9)


def economy() -> Iterator[Row]:
    for agents in (10**4, 10**5, 10**6):
        step, draws = step_and_draws(agents)
        details = f"{1e9 * step / agents:.0f} ns an agent"
        yield Row(f"Economy.step, {agents:,} agents, over the bare draws", step / draws, "<=", 2.5, details)
    large, large_draws = step_and_draws(10**7)
    details = f"{1e9 * large / 10**7:.0f} ns an agent"
    yield Row("Economy.step, 10,000,000 agents, over the bare draws", large / large_draws, "<=", 2.5, details)
    details = f"the bare draws take {large_draws / draws:.0f} times as long"
    yield Row("Economy.step, 10,000,000 agents, over 1,000,000", large / step, details=details)
    yield Row("Economy.step, 30,000,000 agents, over 10,000,000", step_and_draws(3 * 10**7)[0] / large)
    memory = peak_megabytes("kg.simulate('paper', kg.solve().policy, 10**6, 5, seed=0)")
    yield Row("simulate, 1,000,000 agents, MB", memory, "<=", 300)


def options() -> Iterator[Row]:
    agents, rng = 100_000, np.random.default_rng(0)
    draws: dict[str, Callable[[], object]] = {
        # Who travels, and the next urgency.
        "five_routes": lambda: (rng.random(agents), rng.random(agents)),
        # The order of ties, who gets the odd units of Karma, and the next urgency.
        "bottleneck": lambda: (rng.permutation(agents), rng.permutation(agents), rng.random(agents)),
    }
    for name, bare in draws.items():
        economy = kg.Economy(name, agents, seed=0)
        actions = rng.integers(economy.game.num_actions, size=agents)
        step, drawn = seconds(lambda: economy.step(actions), bare, rounds=200)  # noqa: B023
        details = f"{1e9 * step / agents:.0f} ns an agent"
        yield Row(f"Economy.step, {name}, over its bare draws", step / drawn, "<=", 5, details)


def simulation() -> Iterator[Row]:
    theirs = library()["epoch"]
    (ours,) = seconds(partial(kg.simulate, "paper", kg.solve().policy, 200, 2000, 0))
    details = f"{200 * 2000 / ours:,.0f} agent-steps a second; theirs {200 / theirs:,.0f}"
    yield Row("simulate, 200 agents: times the paper's library", theirs / (ours / 2000), ">=", 500, details)


def empty_step(names: list[str], width: int, bids: int) -> tuple[dict[str, Any], ...]:
    """What a PettingZoo step returns, with nothing in it."""
    seen = np.zeros((len(names), width), np.float32)
    masks = np.ones((len(names), bids), np.int8)
    observations = {
        name: {"observation": row, "action_mask": mask} for name, row, mask in zip(names, seen, masks, strict=True)
    }
    infos = {name: {"action_mask": each["action_mask"]} for name, each in observations.items()}
    return (observations, dict.fromkeys(names, 0.0), dict.fromkeys(names, False), dict.fromkeys(names, False), infos)


def environments() -> Iterator[Row]:
    env = kg.parallel_env("paper", 200, max_cycles=10**9)
    env.reset(seed=0)
    actions = dict.fromkeys(env.agents, 2)
    nothing = partial(empty_step, env.agents, env.state().shape[1], env.game.num_actions)
    ours, empty = seconds(partial(env.step, actions), nothing, number=500)
    yield Row("PettingZoo step, 200 agents, over a do-nothing one", ours / empty, "<=", 2, f"{1e6 * ours:.0f} µs")

    steps = []
    for name in ("karma_gym/Bidder-v0", "CartPole-v1"):
        vector = gymnasium.make_vec(name, 1024, vectorization_mode="vector_entry_point")
        vector.reset(seed=0)
        steps.append(partial(vector.step, np.random.default_rng(0).integers(2, size=1024)))
    ours, cart = seconds(*steps, number=1000)
    yield Row("vector step, 1,024 environments, over CartPole's", ours / cart, "<=", 1, f"{1e6 * ours:.0f} µs")


def training() -> Iterator[Row]:
    from karma_agents.sb3.vec_env import KarmaVecEnv, LearningSignal

    spent = []

    def timed(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            start = time.perf_counter()
            result = method(*arguments, **options)
            spent.append(time.perf_counter() - start)
            return result

        return call

    LearningSignal.step_wait, KarmaVecEnv.env_method = (timed(LearningSignal.step_wait), timed(KarmaVecEnv.env_method))
    karma_agents.train(steps=1)
    for algorithm in ("maskable_ppo", "ppo", "dqn", "a2c"):
        spent.clear()
        (total,) = seconds(partial(karma_agents.train, "paper", algorithm, steps=1_000_000), rounds=1)
        yield Row(
            f"the environment's part of training {algorithm}, %",
            100 * sum(spent) / total,
            "<=",
            15,
            f"{total:.1f} s a million steps",
        )


def _finite_score(agents: int, policy: str) -> tuple[float, float, float]:
    """The seconds, megabytes and margin in points of one exploitability on `paper`, in a fresh interpreter."""
    table = "kg.solve('paper').policy" if policy == "nash" else f"karma_agents.heuristics('paper')[{policy!r}]"
    output = python(
        "import time, karma_agents, karma_gym as kg\n"
        f"table = {table}\n"
        "began = time.perf_counter()\n"
        f"found = kg.finite.evaluate('paper', table, {agents})\n"
        "print(time.perf_counter() - began, 100 * found.relative_exploitability_margin)\n"
        "print(open('/proc/self/status').read())"
    )
    taken, margin = map(float, output.split()[:2])
    return taken, _peak_in(output), margin


def finite() -> Iterator[Row]:
    sizes = (2, 3, 4, 5, 6, 8, 20, 50, 200)
    runs = {(size, policy): _finite_score(size, policy) for size in sizes for policy in ("nash", "random")}
    for column, (what, target) in enumerate([("seconds", 10), ("MB", 1000), ("margin in points", 0.2)]):
        size, policy = max(runs, key=lambda run: runs[run][column])
        yield Row(
            f"exploitability among 2 to 200: most {what}",
            runs[size, policy][column],
            "<=",
            target,
            f"{size} agents, {policy}",
        )
    taken, memory, margin = _finite_score(2000, "nash")
    details = f"{taken:.0f} s, {memory:.0f} MB, margin {margin:.2f}"
    yield Row("exploitability among 2,000, over 200", taken / runs[200, "nash"][0], "<=", 10, details)
    for size in (2, 3, 4, 8, 20):
        began = time.perf_counter()
        found = kg.solve("paper", num_agents=size, cache=False)
        taken = time.perf_counter() - began
        margin = f"margin {100 * found.relative_exploitability_margin:.2f}"
        target = 0.001 if size == 2 else 0.2
        yield Row(
            f"solve for {size} agents: exploitability, %", 100 * found.relative_exploitability, "<=", target, margin
        )
        yield Row(f"solve for {size} agents: seconds", taken, "<=", 60)


def start_up() -> Iterator[Row]:
    command = [Path(sys.executable).with_name("karma-gym"), "--help"]
    imports = (partial(python, code) for code in ("import gymnasium, pettingzoo", "import karma_gym"))
    base, ours, cli = seconds(*imports, partial(subprocess.check_output, command))
    yield Row("import karma_gym, over gymnasium and pettingzoo", ours / base, "<=", 2, f"{ours:.2f} s")
    yield Row("karma-gym --help, over the same", cli / base, "<=", 2, f"{cli:.2f} s")


if __name__ == "__main__":
    for section in (solver, warm_starts, finite, economy, options, simulation, environments, training, start_up):
        if section.__name__ in (sys.argv[2:] or [section.__name__]):
            for row in section():
                print(row, flush=True)
