"""`solve`, `evaluate` and `exploitability`, for the infinite game or for an economy of n agents."""

from collections.abc import Callable
from typing import Any, overload

from numpy.typing import ArrayLike

from karma_gym.economy.endowment import Start
from karma_gym.finite import evaluation as finite_scores
from karma_gym.finite.exact.markov_solver import solve_markov
from karma_gym.finite.profile import Profile, checked_start
from karma_gym.finite.results import FiniteRegret
from karma_gym.finite.solver import solve_finite
from karma_gym.game.limits import none_if_infinite
from karma_gym.game.loading import GameLike, load_game
from karma_gym.game.observations import ObservationLayout, chances_of_table
from karma_gym.meanfield.errors import warn_of
from karma_gym.nash.equilibrium import Equilibrium, Nash
from karma_gym.nash.finite_equilibrium import FiniteEquilibrium
from karma_gym.nash.informed import InformedEquilibrium
from karma_gym.nash.iterative.rules import DEFAULT_OPTIONS, FirstPolicy, Options
from karma_gym.nash.references import stored_reference
from karma_gym.nash.rival.evaluate import rival_self_play
from karma_gym.nash.rival.solver import solve_rival
from karma_gym.nash.scoring.evaluate import Evaluation, evaluate_quietly, steady_state
from karma_gym.nash.scoring.from_endowment import evaluate_from_endowment
from karma_gym.nash.several_states import other_steady_state
from karma_gym.nash.solver import TIME_LIMIT, SolverMethod, checked_budget, recalled, solve_quietly


@overload
def solve(
    game: GameLike = ...,
    *,
    num_agents: None = None,
    method: SolverMethod = ...,
    init: Equilibrium | None = ...,
    max_iterations: int | None = ...,
    time_limit: float = ...,
    cache: bool = ...,
    progress: Callable[[int], object] | None = ...,
    greed: float = ...,
    step: float = ...,
    policy_rate: float = ...,
    start: FirstPolicy = ...,
    tolerance: float = ...,
) -> Equilibrium: ...
@overload
def solve(
    game: GameLike = ...,
    *,
    num_agents: int,
    init: Equilibrium | FiniteEquilibrium | None = ...,
    max_iterations: int | None = ...,
    time_limit: float = ...,
    cache: bool = ...,
    progress: Callable[[int], object] | None = ...,
) -> FiniteEquilibrium: ...
@overload
def solve(game: GameLike = ..., *, num_agents: float | None, **settings: Any) -> Nash: ...
def solve(  # type: ignore[misc]  # The last overload, which is for math.inf, does not spell out the settings.
    game: GameLike = "paper",
    *,
    num_agents: float | None = None,
    method: SolverMethod = "newton",
    init: Any = None,
    max_iterations: int | None = None,
    time_limit: float = TIME_LIMIT,
    cache: bool = True,
    progress: Callable[[int], object] | None = None,
    greed: float = DEFAULT_OPTIONS.greed,
    step: float = DEFAULT_OPTIONS.step,
    policy_rate: float = DEFAULT_OPTIONS.policy_rate,
    start: FirstPolicy = DEFAULT_OPTIONS.start,
    tolerance: float = DEFAULT_OPTIONS.tolerance,
) -> Nash:
    """Find a Nash equilibrium: a policy π that is a best response when everyone else plays it.

    By default the population is infinite, with a distribution d such that d = dP, and the result is `converged`
    only if it passes `certify`. Otherwise a `ConvergenceWarning` says why not. A game can have several
    equilibria, and this is one of them: `equilibria` searches for others.

    If the game `observes` "rival_balance" the result is a `RivalEquilibrium`, and with "balances" and `num_agents` a
    `MarkovEquilibrium`. Their policies are no tables, so ask their `probabilities` for a bid.

    Args:
        num_agents: Solve an economy of this many agents instead. The result is a `FiniteEquilibrium`, which says how
            exploitable it still is. The search has one method, and takes from seconds to minutes. None and
            `math.inf` both mean the infinite game.
        method: "newton" is homotopy continuation: it follows the logit quantal response equilibrium as its
            temperature falls to 0 (McKelvey and Palfrey, 1995; Turocy, 2005).
            "evolutionary" is the paper's Algorithm 1. It, "fictitious_play", "mirror_descent" and
            "magnetic_mirror_descent" come near the equilibrium, but seldom near enough to be certified.
        init: An earlier result to start from, of this game or of one with the same types, levels and options.
            Where a game has several equilibria, the start may decide which is found.
        max_iterations: By default 2,000 for "newton", and the paper's 1,000 for the others.
        time_limit: Seconds after which the search stops and its last state is checked.
        cache: Reuse this process's earlier certified "newton" result for the same game, unless `init` is given.
        progress: Called with the count of iterations so far.
        greed: λ, the sharpness of the best response. This and the rest apply to "evolutionary" alone.
        step: ϖ, the share of the distribution that moves in an iteration.
        policy_rate: η, the policy's speed relative to the distribution's.
        start: The first policy bids nothing ("bottom"), at random ("even") or all it can ("top").
        tolerance: Stop once an iteration changes the social state by less than this.

    Raises:
        UnsolvableError: The game breaks an assumption of the theory, or is too large.
    """
    game = load_game(game)
    options = Options(greed, step, policy_rate, start, tolerance)
    budget = checked_budget(max_iterations, time_limit, progress)
    size = none_if_infinite(num_agents)
    if size is None:
        ObservationLayout(game)  # This refuses "balances", which needs a finite economy.
    if size is not None or game.is_informed:
        if method != "newton":
            economy = "a game in which agents see others' balances" if size is None else "an economy of num_agents"
            raise ValueError(f"method = {method!r}: {economy} has a method of its own; leave it out")
        options.require_defaults()
    if size is None and getattr(init, "num_agents", None):
        raise ValueError(f"init is an equilibrium of {init.num_agents} agents, and needs num_agents")
    found: Nash
    if size is not None:
        found = (solve_markov if game.is_informed else solve_finite)(game, size, budget, init, cache)
    elif game.is_informed:
        found = solve_rival(game, budget, init, cache)
    else:
        found = solve_quietly(game, budget, method, options, init, cache)
    if not found.converged:
        warn_of([f"The equilibrium is {found.message}."])
    return found


@overload
def evaluate(policy: ArrayLike, equilibrium: Equilibrium) -> Evaluation: ...
@overload
def evaluate(policy: ArrayLike, equilibrium: FiniteEquilibrium) -> FiniteRegret: ...
def evaluate(policy: ArrayLike, equilibrium: Equilibrium | FiniteEquilibrium) -> Evaluation | FiniteRegret:
    """Score `policy[type, urgency, karma, action]` by its regret, while everyone else stays at the equilibrium.

    The regret is Σ d*(s) (V_best(s) - V_policy(s)). A balance past the last row uses the last row, and a bid above
    the balance is clipped to it. The grid grows as far as the agent's balance goes. If the limits stop it first, a
    `ConvergenceWarning` says so. At an equilibrium of n agents, the regret is against the best table found.
    """
    if isinstance(equilibrium, InformedEquilibrium):
        raise ValueError("at an equilibrium of agents who see others' balances, use karma_agents.score(policy, nash)")
    if not isinstance(equilibrium, FiniteEquilibrium):
        scored = evaluate_quietly(policy, equilibrium)
        warn_of(scored.doubts)
        return scored
    found = finite_scores.regret(Profile(equilibrium.game, [equilibrium.policy] * equilibrium.num_agents), policy)
    finite_scores.warn_if_drifting(found.stationary)
    return found


def exploitability(
    game: GameLike, policy: ArrayLike, *, num_agents: float | None = None, start: Start = "steady_state"
) -> float:
    """What one agent gains by deviating, in discounted reward, when everyone else plays `policy`.

    Args:
        num_agents: The size of the economy, which by default is infinite. Among n agents the figure is the gain of
            the best table found, and so a lower bound. Unless the economy is tiny it is sampled, and
            `karma_gym.finite.evaluate` gives its margin of error.
        start: "steady_state" for the long-run distribution that `policy` leads to, or "endowment" for the state in
            which an episode of the PettingZoo environment begins.
    """
    size = none_if_infinite(num_agents)
    if size is not None:
        return finite_scores.evaluate(game, policy, size, start=start).exploitability
    game = load_game(game)
    start = checked_start(start)
    if game.is_informed:
        chances = getattr(policy, "probabilities", None) or chances_of_table(game, policy)
        population = rival_self_play(game, chances, start)
        if not (population.stationary and population.settled):
            warn_of(["The exploitability is approximate: the population has not come to rest within the limits."])
        return population.exploitability
    if start == "steady_state":
        state = steady_state(game, policy)
        # Solving could take minutes, so only an equilibrium that is at hand is compared.
        nash = recalled(state.game, None) or stored_reference(state.game)
        if nash and (doubt := other_steady_state(state, nash)):
            warn_of([doubt])
        return state.exploitability
    found = evaluate_from_endowment(game, policy)
    if not found.settled:
        warn_of(["The exploitability is approximate: it had not settled on the longest grid that the limits allow."])
    return found.regret
