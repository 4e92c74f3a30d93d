"""From a problem to a solver-neutral sparse MILP."""
