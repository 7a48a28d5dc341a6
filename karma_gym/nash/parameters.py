"""Every tuning constant of the solver, grouped by the part that reads it.

The values were chosen on the presets and on the games of `benchmarks/solver_coverage.py`. They decide how fast a
search is, whether it succeeds, and which equilibrium it finds where there are several, so run that benchmark after a
change. They do not decide what counts as an equilibrium: those tolerances are in `certificate.py`.

A temperature is relative to each type's scale of costs. A *distance* is the L1 change in the mean field plus that in
the policy, weighted by the share of agents in each state. It is at most 4.
"""

import math
from typing import Final


class PathSearch:
    """The search as a whole: `solver.py` and `homotopy/search.py`."""

    MAX_ITERATIONS: Final = 2000
    """The default of `solve` for the method "newton"."""
    PRIOR_SLOPES: Final = (3.0, 0.5, 10.0)
    """How far the prior's log-weight falls per mean balance bid. Each gives another path, tried if the last is lost."""
    MAX_EXTENSIONS: Final = 3
    """Smoothing can hide regret from the path's own estimate. If the certificate fails, the path is extended."""
    EXTENSION_FACTOR: Final = 10
    """Each extension divides the temperature by this."""
    MIN_PROBABILITY: Final = 1e-12
    """Smaller probabilities are set to 0 in the policy that is returned."""


class Homotopy:
    """Where the path starts and ends: `homotopy/continuation.py`."""

    INITIAL_TEMPERATURES: Final = (0.3, 10.0)
    """Nearly every game is easy at the first. At the second, costs hardly matter."""
    MIN_TEMPERATURE: Final = 1e-12
    """Below this, rounding in the values would decide the policy."""
    TYPICAL_FINAL_TEMPERATURE: Final = 5e-6
    """Times 1 - discount, this is the temperature at which most games meet the certificate."""
    REGRET_MARGIN: Final = 0.5
    """The part of the certificate's limits that the path's own estimate of the regret may use."""
    FINAL_RESIDUAL: Final = 1e-9
    """The residual, divided by 1 - discount, must end well within the certificate's 1e-6."""
    COSTLY_FINAL_RESIDUAL: Final = 1e-7
    """On a large grid, where a last iteration is costly, this times 1 - discount will do if it is more."""
    MAX_POLISH_STEPS: Final = 10
    """Newton steps at the final temperature."""
    POLISH_TOLERANCE: Final = math.sqrt(FINAL_RESIDUAL) / 10
    """The distance at which successive linearisation stops, when it takes over from those steps."""
    FULL_CAPACITY: Final = 1e-4
    """When the path is lost with the top bids this close to the capacity, the message blames the jump in the price."""


class StepSize:
    """Step-size control: `homotopy/step_size.py`. A step multiplies the temperature by a ratio below 1."""

    INITIAL_RATIO: Final = 0.2
    MIN_RATIO: Final = 0.01
    """The longest step."""
    MAX_RATIO: Final = 0.85
    """The shortest step. If even this fails, the path is taken to have a turning point."""
    RATIO_AFTER_TURN: Final = 0.5
    EXPONENT_BY_NEWTON_STEPS: Final = {1: 2.0, 2: 2.0, 3: 1.4, 4: 1.0, 5: 1.0}
    """The power that the ratio is raised to, by the Newton steps that the last point took. Four or five cost least."""
    EXPONENT_AFTER_MORE_STEPS: Final = 0.7
    EXPONENT_AFTER_FAILURE: Final = 0.4
    ROUNDING_TEMPERATURE: Final = 1e-8
    """Below this, rounding spoils the derivatives at smoothed kinks. Steps are kept short, so as not to overshoot."""
    ROUNDING_RATIO: Final = 1 / 3
    """The longest step down there."""


class Jumps:
    """Leaving one branch of solutions for another, by accident or on purpose: `homotopy/continuation.py`."""

    FREE_DISTANCE: Final = 0.03
    SPEED_FACTOR: Final = 3
    """A step is rejected if the field moves by more than `FREE_DISTANCE` plus this many times its last speed."""
    TRUSTED_RATIO: Final = 0.8
    """Steps at least this short are not rejected for their distance."""
    JUMP_RATIOS: Final = (0.7, 0.3)
    """Where a path cannot be followed, damped Newton steps seek another branch at these parts of the temperature."""


class Newton:
    """The corrector: `homotopy/corrector.py`."""

    MAX_STEPS: Final = 8
    """Convergence is quadratic, so a guess that needs more steps than this was a poor one."""
    GRACE_STEPS: Final = 2
    """After these, an undamped step that is longer than the last counts as divergence."""
    DIVERGED_DISTANCE: Final = 2.0
    """A longer step has left the region where the linearisation holds."""
    TOLERANCE_FACTOR: Final = 0.3
    """The last step must be shorter than this times the square root of the temperature."""
    MAX_TOLERANCE: Final = 3e-2
    """The tolerance at high temperatures."""
    RESIDUAL_PER_DISTANCE: Final = 10
    """A short step shows convergence only if the residual is within this many times the tolerance."""
    DAMPING: Final = 0.5
    """A damped step is at most this part of the full one."""
    MAX_DAMPED_DISTANCE: Final = 0.5
    EXTRA_STEPS_AT_START: Final = 20
    """This and the next three are the further steps that damped Newton may take on each occasion."""
    EXTRA_STEPS_ON_NEW_GRID: Final = 6
    EXTRA_STEPS_AT_TURN: Final = 4
    EXTRA_STEPS_AT_JUMP: Final = 25


class Arclength:
    """Pseudo-arclength continuation at a turning point: `homotopy/arclength.py`."""

    RECENT_POINTS: Final = 4
    START_TOLERANCE: Final = 1e-4
    """It starts from the latest of the `RECENT_POINTS` that can be brought this close to the path."""
    INITIAL_LENGTH: Final = 0.03
    MAX_LENGTH: Final = 0.3
    MIN_LENGTH: Final = 1e-6
    TEMPERATURE_WEIGHT: Final = 0.03
    """What a unit of log temperature adds to a length, so that a step stays finite where the policy stands still."""
    MAX_PREDICTED_LOG_TEMPERATURE: Final = 0.5
    MAX_CORRECTED_LOG_TEMPERATURE: Final = 1
    """The most that a predictor step, and a corrector step, may change the log temperature."""
    TARGET_CORRECTION: Final = 0.25
    """Lengths are chosen so that the first correction is this part of the step."""
    LENGTH_FACTORS: Final = (0.5, 2)
    """The least and the most that the length is multiplied by after a success."""
    DIVISOR_AFTER_FAILURE: Final = 3
    TOLERANCE: Final = 0.03
    """A last correction of this part of the step is small enough."""
    MAX_OVERSHOOT: Final = 2
    """A prediction that lands this many times too far away has run past a turn."""
    MAX_CORRECTIONS: Final = 6
    MAX_STEPS: Final = 150
    """A path that needs more has probably switched to a closed loop."""
    EXIT_RATIO: Final = 0.7
    """The turn is passed once the path falls again, below this part of the temperature at which it was met."""
    MAX_RISE: Final = 1000.0
    MAX_TEMPERATURE: Final = 1
    """A path whose temperature rises `MAX_RISE` times over, or past this, is running back to its start."""


class Smoothing:
    """What else fades with the temperature T: `homotopy/point.py` and `coordinates.py`."""

    RESTART_EXPONENT: Final = 1.5
    """The restart rate is T to this power, so that it has faded by the time that the policy is accurate."""
    MIN_RESTART_RATE: Final = 1e-7
    """A tenth of the drift that the certificate allows."""
    MAX_RESTART_RATE: Final = 0.5
    WIDTH_SLOPE: Final = 3
    WIDTH_SATURATION: Final = 10
    """Capacities and queues are smoothed over a share of `WIDTH_SLOPE` T / (1 + `WIDTH_SATURATION` T) of the agents."""
    WIDTH_PER_CAPACITY: Final = 5
    """Options that admit less than a fifth of the population get a narrower width, in proportion."""
    CUTOFF_WIDTH: Final = 10.0
    """A cut-off is smoothed over this many bids, times the square root of T."""


class Derivatives:
    """The Jacobian: `homotopy/jacobian/`."""

    INCREMENT: Final = 1e-8
    """The square root of the rounding error, where a one-sided difference is most accurate."""
    MIN_INCREMENT: Final = 1e-11
    INCREMENTS_PER_WIDTH: Final = 100
    """An increment must stay well inside a smoothed kink, or it would straddle it."""
    NEGLIGIBLE_MASS: Final = 1e-7
    """A state and action adds its mass over the temperature to the Jacobian. Below this it is left out."""
    NEGLIGIBLE_PROBABILITY: Final = 1e-9
    """The terms of actions that a state takes less often than this are left out."""


class GridGrowth:
    """The numbers of balances and actions: `grid_size.py` and `homotopy/starts.py`."""

    BALANCES_PER_MEAN: Final = 4
    SPARE_BALANCES: Final = 12
    BIDS_PER_MEAN: Final = 1.5
    SPARE_BIDS: Final = 4
    """These four give the first grid, from the typical balance."""
    MIN_EXPIRY: Final = 0.1
    """The typical balance of an open economy is guessed as if at least this share of Karma left it each epoch."""
    MAX_ACTIONS: Final = 1_000
    """A Newton step takes time in proportion to the states times the square of the actions."""
    MAX_FIELD_ENTRIES: Final = 2_500
    """The same for the pairs of an action and a class of headroom, in a game where the field has those."""
    LEAST_PART: Final = 0.25
    """A warm start may do with less than the first grid, but not with less than this part of each of its sides."""
    FINAL_TAIL: Final = 1e-9
    """The share of agents that may sit on the last balance in the end. They cause drift at that rate."""
    FINAL_TOP_BID: Final = 1e-8
    """The share that may make the highest bid in the end. What they forgo is far below the certificate's limit."""
    INTERIM_SHARE: Final = 1e-5
    """Until the end, this share may be at either edge, or as many as the temperature says if that is more."""
    TOP_BID_PER_TEMPERATURE: Final = 0.3
    BID_GROWTH: Final = 1.25
    MIN_BALANCE_GROWTH: Final = 1.15
    MAX_BALANCE_GROWTH: Final = 1.6
    SMALL_GRID: Final = 120
    SMALL_GRID_GROWTH: Final = 3
    """Up to `SMALL_GRID` balances a Newton step costs much the same, so a grid may grow by this factor."""
    TAIL_MARGIN: Final = 1.1
    """This many times the balances are added that the tail's present decay calls for."""
    NEW_ACTION_LOGIT: Final = -60.0
    """The log-probability that an action starts with when the grid grows to include it: just short of counting."""
    HEAVY_TAIL_MEANS: Final = 20
    """A tail that falls geometrically has ended by this many times the typical balance."""
    PILE_UP_MEANS: Final = 10
    PILE_UP_SHARE: Final = 0.3
    """Karma piles up if a grid of `PILE_UP_MEANS` typical balances has this share of it in its upper half."""
    UNBOUNDED_MEAN: Final = 0.25
    """If so, an open economy whose mean is past this part of the grid is said to grow without end."""


class WarmStart:
    """Warm starts and coarse-to-fine solving: `warm_start.py` and `homotopy/search.py`."""

    TEMPERATURE_FACTOR: Final = 0.7
    """It aims at this part of the typical final temperature, since going a little lower later costs as much again."""
    COARSEN_FROM: Final = 24
    """From this mean Karma on, it pays to solve the game with half the Karma first. Smaller games would be solved
    twice as fast too, but not always to the equilibrium that stored results were scored against."""
    COARSEST: Final = 6
    """The halving goes on while it leaves this mean Karma."""
    COARSE_TOLERANCE: Final = 0.5
    """The distance at which a coarser game counts as solved. Rescaling spoils it by more than that."""
    COARSE_TEMPERATURE: Final = 2e-4
    """A coarser game is solved down to this. Lower, the result would only fit its coarseness better."""
    POOR_PER_MEAN: Final = 0.12
    MIN_POOR_SHARE: Final = 0.01
    """Balances below this part of the mean are copied from the coarser game, if this share of agents holds them."""
    COARSE_TAIL: Final = 2e-8
    FINE_TAIL: Final = 1e-7
    """The share that may sit on the last balance of a coarser game, and then of the game itself, whose long grid is
    costly to widen. The second is a tenth of the drift that the certificate allows."""
    BID_HEADROOM: Final = 1.03
    """The highest bid grows a little faster than the mean, and widening a fine grid later costs several iterations."""
    FORECAST_MARGIN: Final = 0.75
    """A game is refused if even this part of each side of the grid that a coarser game foretells is too large."""
    SPARE_BIDS: Final = 2
    BID_IN_USE: Final = 1e-9
    """A bid counts towards the highest if more than this share of agents makes it."""


class MultiStart:
    """The search for several equilibria: `multistart.py`."""

    DISTINCT: Final = 2e-3
    """The total variation distance from which two differ. Two solves of one equilibrium are seldom 1e-4 apart."""
    BID_FACTORS: Final = (0.7, 1.4, 0.85, 1.15, 0.5, 2.0)
    """Each equilibrium that is found gives a start for each of these, with all its bids multiplied."""
    KARMA_FACTORS: Final = (1.3, 0.75, 0.85, 1.15, 0.97, 1.03)
    """The equilibria of the games with so many times the Karma are starts too."""
    DYNAMICS_ITERATIONS: Final = 100
    DYNAMICS_STEP: Final = 0.5
    DYNAMICS_POLICY_RATE: Final = 0.2
    """The paper's dynamics only have to come near an equilibrium, so they take a few long steps."""
    MAX_ITERATIONS: Final = 150
    """For one start. A warm start that needs more is lost."""


class OuterLoop:
    """Successive linearisation: `homotopy/working_set/successive_linearisation.py` and `selection.py`."""

    MAX_ITERATIONS: Final = 16
    """Four or five are usual, and ten on a grid of hundreds of bids."""
    MAX_SETBACKS: Final = 3
    """So many iterations may fail to bring the loss or the residual to a new low."""
    MIN_MASS_PER_DISTANCE: Final = 3e-6
    MIN_MASS: Final = 1e-8
    """A state needs this much mass to get a working set: per unit of the last distance, and in any case. The many
    rich states that are left out tend to jump to one bid together, so more would cost iterations."""
    DECIDED_GAP_PER_TEMPERATURE: Final = 50
    DECIDED_GAP_PER_LOSS: Final = 5
    DECIDED_GAP_PER_STAKE: Final = 0.03
    """A state needs none if it plays its best action, and that leads the rest by more than all of these."""
    POLISH_FROM: Final = 64
    MAX_POLISH_ITERATIONS: Final = 3
    """With so many actions, up to so many further iterations take the place of the last Newton steps."""
    SET_SIZE: Final = 6
    ACTIONS_PER_MEMBER: Final = 20
    """A working set holds one in so many actions if that is more, or the best would keep leaving it."""
    KEPT_PROBABILITY: Final = 1e-3
    """An action with this probability stays in the working set, whatever its value."""
    ENTERING_GAIN_PER_TEMPERATURE: Final = 3
    """The best action takes the place of one in use if it beats the policy by this much."""
    MAX_EXCLUDED_LOGIT: Final = -40.0
    """The highest log-probability of an action outside the working set."""


class InnerLoop:
    """The subproblem of successive linearisation: `homotopy/working_set/subproblem.py`."""

    INITIAL_TEMPERATURE_PER_LOSS: Final = 1.2
    FINAL_TEMPERATURE_PER_LOSS: Final = 0.5
    """Its path's ends, over the policy's mean loss. Going lower would exceed the linearisation's accuracy."""
    RETRY_FACTOR: Final = 5.0
    """If the first temperature has no solution in reach, the next try is this many times as high."""
    LARGE_FROM: Final = 64
    """With so many equations the Jacobian is most of the cost, and the next two settings save on it."""
    TEMPERATURE_PER_RESIDUAL: Final = 1.0
    """The path starts no lower than this times the mean residual of an equation, as the values may move that far."""
    INITIAL_RATIO: Final = 0.35
    """The first step in the temperature. The homotopy's longer one nearly always fails here."""
    PRIOR_FLOOR: Final = 0.15
    """Added to each action's probability in the prior, so that one which is not in use can enter."""
    TOLERANCE_FACTOR: Final = 10
    """The next outer iteration mends what this one leaves, so the tolerance is this many times the corrector's."""
    TOLERANCE_PER_RESIDUAL: Final = 0.1
    TOLERANCE_PER_LOSS: Final = 100.0
    """A last step must also be short next to these errors, so that in the end the kinks of rare states are crossed."""
    MIN_TOLERANCE: Final = 1e-8
    FREE_RISE_LOGIT: Final = -8.0
    """Up to this log-probability, a Newton step may raise an action without limit."""
    MAX_DAMPED_DISTANCE: Final = 0.3
    NEGLIGIBLE_VARIANCE_PER_TEMPERATURE: Final = 1e-2
    NEGLIGIBLE_VARIANCE: Final = 3e-7
    """The Jacobian leaves out an action whose variance, weighted by its state's mass, is below both of these."""
    BLOCK_ENTRIES: Final = 2**17
    """Rows are taken in blocks of so many entries, which stay in the processor's cache."""


class Iterative:
    """The learning dynamics: `iterative/`. The paper's own settings are arguments of `solve`."""

    MAX_ITERATIONS: Final = 1000
    """The default of `solve`, as in the paper."""
    BALANCE_INCREMENT: Final = 4
    """Balances are added this many at a time, while the last so many hold anyone."""
    TOP_BID_SHARE: Final = 1e-4
    """A bid is added while more agents than this would like to make the highest."""
    MIRROR_DESCENT_RATE: Final = 40.0
    """η, times the type's scale of costs."""
    MIRROR_DESCENT_FLOOR: Final = 1e-12
    """No probability falls below this, so that an action that was bad at first, or is new, can come back."""
    MAGNETIC_STEP: Final = 10.0
    MAGNET_PULL: Final = 0.03
    MAGNET_RATE: Final = 0.05
    """η, τ and ρ of magnetic mirror descent. At twice this step, `bottleneck` cycles again."""


class SteadyState:
    """The distribution under a given policy: `scoring/steady_state.py`."""

    MAX_ITERATIONS: Final = 1000
    TIME_LIMIT: Final = 120.0
    CHECKPOINTS: Final = (400, 800, 1600, 3200)
    """Epochs are played up to the first of these, and on to the others while the market oscillates."""
    WINDOW: Final = 100
    """The epochs over which oscillation is measured."""
    CYCLE_RATIO: Final = 0.9
    """An oscillation that keeps this part of its size from one checkpoint to the next is a cycle."""
    SMALL_CHANGE: Final = 1e-5
    """Below this drift or oscillation, implicit steps follow the true trajectory to about its square."""
    MODERATE_CHANGE: Final = 1e-3
    FAST_GROWTH: Final = 100
    MODERATE_GROWTH: Final = 4
    SLOW_GROWTH: Final = 2
    """The factors on the time step after a change that was small, moderate or larger."""
    INITIAL_TIME_STEP: Final = 10.0
    MIN_TIME_STEP: Final = 0.1
    """Time steps are in epochs."""
    DIVISOR_AFTER_FAILURE: Final = 8
    STATIONARY_DRIFT: Final = 1e-12
    HORIZON: Final = 3e7
    """The epochs after which a population counts as having arrived. What moves more slowly is rounding."""
    NEWTON_TOLERANCE: Final = 1e-6
    """A last Newton step of this size leaves an error of its square."""
    EXTRA_NEWTON_STEPS: Final = 4
    NEGLIGIBLE_SHARE: Final = 1e-14
    """The grid does not grow for fewer agents than this."""
