"""From a Pyomo model of one scenario to exact, vectorised derivatives."""
