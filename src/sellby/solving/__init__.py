"""One period's subproblem, and the solvers that take it."""
