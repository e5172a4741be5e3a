"""One period's problem at many states: the search for a start, and the solvers."""
