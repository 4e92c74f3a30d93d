"""HiGHS, through highspy."""

from typing import Any

import highspy
import numpy as np

from tlmilp.compiler.milp import Milp
from tlmilp.solvers.interface import RELATIVE_GAP, Outcome, Scaled, Settings, Stop

_Status = highspy.HighsModelStatus
_STOPS = {
    _Status.kOptimal: Stop.OPTIMAL,
    _Status.kInfeasible: Stop.INFEASIBLE,
    _Status.kUnbounded: Stop.UNBOUNDED,
    _Status.kTimeLimit: Stop.LIMIT,
    _Status.kInterrupt: Stop.LIMIT,
    _Status.kSolutionLimit: Stop.LIMIT,
}
# On these models restarts, heuristics and long rounds of cuts cost more than they find. An option that an older
# HiGHS lacks is ignored.
MIP_OPTIONS: dict[str, Any] = {
    "mip_rel_gap": RELATIVE_GAP,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_detect_symmetry": False,
    "mip_find_analytic_centre": False,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_lp_age_limit": 0,
    "mip_pool_age_limit": 0,
    "mip_pool_soft_limit": 1,
    "mip_root_presolve_only": True,
}
_PRESOLVED_BINARIES, _PRESOLVED_ENTRIES = 200, 2500  # on smaller models presolve takes longer than it saves
_INTERRUPTIBLE_LP_ROWS = 20_000


def run(model: Scaled, settings: Settings) -> Outcome:
    is_mip = bool(model.integer.any())
    options: dict[str, Any] = {"output_flag": False, "threads": settings.threads, "time_limit": float(settings.seconds)}
    options["presolve"] = (
        "on"
        if model.integer.sum() >= _PRESOLVED_BINARIES or (is_mip and len(model.weights) >= _PRESOLVED_ENTRIES)
        else "off"
    )
    if is_mip:
        # Strong branching pays only when there is an objective to bound.
        options |= MIP_OPTIONS | {"mip_pscost_minreliable": 4 if model.cost.any() else 0}
    if settings.nodes is not None:
        options["mip_max_nodes"] = settings.nodes
    if settings.precise:
        options["primal_feasibility_tolerance"] = 1e-10
    highs = _solve(model, settings, options, model.cost)
    status = highs.getModelStatus()
    if status == _Status.kUnboundedOrInfeasible:
        status = _solve(model, settings, options, np.zeros_like(model.cost)).getModelStatus()
        return Outcome(Stop.UNBOUNDED if status == _Status.kOptimal else _STOPS.get(status, Stop.FAILED))
    info, stop = highs.getInfo(), _STOPS.get(status, Stop.FAILED)
    bound = info.mip_dual_bound if is_mip else info.objective_function_value if stop is Stop.OPTIMAL else -np.inf
    if info.primal_solution_status != highspy.kSolutionStatusFeasible and stop is not Stop.OPTIMAL:
        return Outcome(stop, bound=bound if stop is Stop.LIMIT else -np.inf)
    solution = highs.getSolution()
    return Outcome(stop, np.array(solution.col_value), bound, None if is_mip else np.array(solution.row_dual))


def _solve(model: Scaled, settings: Settings, options: dict[str, Any], cost: np.ndarray) -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in options.items():
        highs.setOptionValue(name, value)
    passed = highs.passModel(
        len(cost), len(model.row_lower), len(model.weights), int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize), 0.0, cost, model.lower, model.upper, model.row_lower, model.row_upper,
        model.starts, model.columns, model.weights, model.integer.astype(np.int32),
    )  # fmt: skip
    if passed == highspy.HighsStatus.kError:
        return highspy.Highs()  # its status is "not set", which reads as a failure

    def check_in(event: Any) -> None:
        if settings.cancelled.is_set():
            event.interrupt()
        elif settings.on_bound and model.integer.any():
            settings.on_bound(event.data_out.mip_dual_bound)

    if model.integer.any():
        highs.cbMipInterrupt.subscribe(check_in)
    elif len(model.row_lower) > _INTERRUPTIBLE_LP_ROWS:  # a call back at every pivot would dominate a small LP
        highs.cbSimplexInterrupt.subscribe(check_in)
    highs.run()
    return highs


def write(milp: Milp, path: str, column_names: list[str], row_names: list[str]) -> bool:
    """Write the model as it is, in the format that the path's suffix names."""
    highs, matrix = highspy.Highs(), milp.matrix
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.setOptionValue("large_matrix_value", np.inf)
    sense = highspy.ObjSense.kMaximize if milp.maximize else highspy.ObjSense.kMinimize
    passed = highs.passModel(
        len(milp.cost), len(milp.row_lower), matrix.nnz, int(highspy.MatrixFormat.kRowwise), int(sense), 0.0,
        milp.cost, milp.lower, milp.upper, milp.row_lower, milp.row_upper,
        matrix.indptr, matrix.indices, matrix.data, milp.integer.astype(np.int32),
    )  # fmt: skip
    for column, name in enumerate(column_names):
        highs.passColName(column, name)
    for row, name in enumerate(row_names):
        highs.passRowName(row, name)
    return highspy.HighsStatus.kError not in (passed, highs.writeModel(path))
