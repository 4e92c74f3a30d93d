"""One adapter a solver. Each has a function `run(model, settings)`, and only they import solver packages."""

from importlib import import_module

from tlmilp.errors import InputError, choice
from tlmilp.solvers.interface import Adapter

PACKAGES = {"highs": "highspy", "scip": "pyscipopt", "gurobi": "gurobipy"}


def adapter(name: str) -> Adapter:
    package = PACKAGES[choice("solver", str(name).lower(), PACKAGES)]
    try:
        return import_module(f"tlmilp.solvers.{name.lower()}").run
    except ImportError as error:
        raise InputError(
            f"the solver '{name}' needs the package {package}, which cannot be imported ({error}). "
            f"Run `pip install {package}`, or choose another solver."
        ) from None
