"""Every tolerance of the engine, with its reason.

None depends on units. Each is a share of one of these scales:

    objective scale    the money at stake at a state: see `optimize.solution.objective_scale`
    constraint scale   the size of a constraint's terms at a point
    span               the width of a variable's range, or its declared scale if that is less
    demand size        the largest mean demand of the period
    profit             the plan's expected profit
"""

# One period: shares of the objective scale.

# A Newton step that promises less is not taken. Rounding in a sum of scenarios is about 1e-14.
LEAST_GAIN = 1e-11
# Local optima closer than this are the same, so the first one found is kept.
SAME_OPTIMUM = 1e-9
# Decisions closer than this earn the same, and the tie is broken by the rules in `ties`.
TIE = 1e-11
# The most that breaking a tie may cost once kinks are smoothed, or after a solver alone has run.
SMOOTHED_TIE = 3e-7
# Branch and bound closes a node whose relaxation is no better than the incumbent by this much.
BRANCHING_GAP = 1e-6
# How far a solver's answer may fall below its start and still be taken. Ipopt sees the smoothed
# model itself; other solvers see it as straight pieces, or as unsmoothed scenarios.
IPOPT_SHORTFALL, PYOMO_SHORTFALL = 1e-8, 2e-5
# How far straight pieces may stray from the expectation that they stand for: anywhere, which
# bounds what a solver can overlook, and beside its last answer, which places the decision.
POLYLINE, POLYLINE_NEARBY = 2e-5, 1e-7
# A dent in a concave function that is shallower than this is the scenarios' ripple.
RIPPLE = 1e-5

# One period: shares of the constraint scale.

# The violation that the search aims at, and the violation that still counts as feasible.
FEASIBILITY_AIM, FEASIBLE = 1e-8, 1e-6
# What a solver's own tolerances, and straight pieces, may add to a violation.
PYOMO_VIOLATION = 1e-5

# One period: shares of the span.

# A value this near a bound, a rung or a whole number is on it.
ON_BOUND = 1e-9
# A decision this many spans from zero is running away.
UNBOUNDED = 1e7
# Two starts closer than this in every variable lead to the same local optimum.
SAME_START = 0.1
# A search without derivatives: its first step, and its last where it is rough and where it is not.
COMPASS_STEPS = 1 / 16, 1e-3, 2e-6

# Smoothing of kinks.

# Two sides of an inequality are equal within this share of their largest difference.
ROUNDING = 1e-10
# A kink is smoothed over this many scenario spacings, so that neighbouring kernels overlap.
SPACINGS = 1.5
# The step of a probability is smoothed this many times as widely, since its slope is a density.
STEP_WIDTHS = 3
# Shares of the demand size. Below the first, scenarios are too close to guide Newton's method, so
# smoothing starts at the second and narrows to the third, which costs a millionth of the turnover.
SHARP, WIDEST, NARROWEST = 1e-3, 2e-2, 1e-6
# Three steps of this factor lead from the widest smoothing to the narrowest.
NARROWING = 27.2

# Tables and the recursion: shares of the profit.

# What a table's interpolation may add, as a share of what one period is worth.
TABLE = 1e-4
# V jumps where it steps by the first share of its spread, within the second share of its range.
# A lower step moves no decision much, and a wider one is a slope that the scenarios can follow.
JUMP_HEIGHT, JUMP_WIDTH = 1e-3, 5e-3
# The error at which a solve is refined, with one stock and with two, and at which it warns.
REFINE_AT, REFINE_PLANE_AT, WARN_AT = 2e-4, 1e-3, 1e-3
# A table is widened where V differs by this much from its continuation in a straight line.
EXTRAPOLATION = 1e-4
# The next states that a table must cover lie between these levels of each noise.
TAIL = 1e-4
# Value iteration warns above this stopping bound, and aims at a fifth of it.
STOPPING = 1e-4
# A look-ahead's round must gain this much to count, and its anchors settle within the second.
LOOKAHEAD_GAIN, ANCHORS_SETTLED = 1e-4, 0.01
# The gap at which cuts stop, and the gap that is worth one dense pass.
GAP_CLOSED, GAP_WIDE = 3e-4, 2.5e-3
# Cuts are blended over this much, spread over the periods, so that Newton's method can use them.
CUT_SOFTNESS = 3e-4

# The KKT check: shares of the turnover, for a relative move of each variable.

# Residuals that count as zero. A point on a bound is placed less finely than a smooth one.
KKT = {"stationarity": 2e-5, "feasibility": 1e-4, "complementarity": 1e-4}
# A bound or a constraint this near may carry a multiplier.
ACTIVE = 1e-4
# Gradients cancel across a kink within its own smoothing, held between these shares of a variable.
LEAST_ROOM, MOST_ROOM = 2e-5, 3e-3
# A neighbouring rung or whole number is better if it gains this, which is above the ripple.
BETTER_NEIGHBOUR = 2e-5

# Simulation.

# A policy's decision may miss a bound by this share, as a solver's does.
ALLOWED_DECISION = 1e-6
# Decisions interpolated between solved stocks may give up this share of the profit.
INTERPOLATED_POLICY = 5e-4
