"""Sizes past which input is refused. They lie well above real use; see docs/limits.md."""

PROBLEM_BYTES = 5_000_000
PLAN_BYTES = 200_000_000
TABLE_BYTES = 200_000_000
TABLE_CELLS = 50_000_000
PERIODS = 5_000
AGES_SIDE_BY_SIDE = 30
RUNGS = 100_000
EMPIRICAL_VALUES = 100_000
SAMPLES = 10_000
REPLICATIONS = 1_000
GRID = 2_000
GRID_OF_TWO = 150
RUNS = 5_000_000
SWEEP = 10_000
WORKERS = 256
# Squares and products of larger numbers lose all precision or overflow.
MAGNITUDE = 1e15
