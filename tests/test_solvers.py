import sys

import pytest

import tlmilp
from tests.samples import CART, line

SOLVERS = {"scip": "pyscipopt", "gurobi": "gurobipy"}


@pytest.mark.parametrize("suffix", ["mps", "lp"])
@pytest.mark.parametrize("encoding", ["implication", "equivalence"])
@pytest.mark.parametrize("objective", ["time", "robustness", "effort"])
def test_scip_reads_an_export_back_to_the_same_optimum(cli, write, suffix, encoding, objective):
    pyscipopt = pytest.importorskip("pyscipopt")
    options = (
        write("p.toml", CART.replace("goal = ", '"göal" = ').replace("F goal", "F göal")),
        "--objective",
        objective,
        "--horizon",
        9,
    )
    assert cli("export", *options, f"model.{suffix}", "--encoding", encoding).code == 0
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(f"model.{suffix}")
    names = {variable.name for variable in model.getVars()}
    model.optimize()
    assert model.getObjVal() == pytest.approx(cli("solve", *options, "--json").json["objective"], abs=1e-4)
    assert {"x_3", "a_0"} <= names and any(name.startswith("in_gu00f6al_7") for name in names)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("objective", "optimum"), [("time", 5), ("robustness", 0.5), ("effort", 5)])
def test_other_solvers(solver, objective, optimum):
    pytest.importorskip(SOLVERS[solver])
    result = tlmilp.solve(line("F x >= 3 & F x <= -1", 7, objective=objective), solver=solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, abs=1e-4))
    assert tlmilp.solve(line("F x >= 3 & F x <= -2"), solver=solver).conflict == ("F x >= 3", "F x <= -2")


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_missing_package_is_named(monkeypatch, solver):
    monkeypatch.setitem(sys.modules, SOLVERS[solver], None)
    monkeypatch.delitem(sys.modules, f"tlmilp.solvers.{solver}", raising=False)
    with pytest.raises(tlmilp.InputError, match=f"pip install {SOLVERS[solver]}"):
        tlmilp.solve(line("F x >= 1"), solver=solver)


def test_a_licence_limit_is_explained():
    gurobipy = pytest.importorskip("gurobipy")
    with gurobipy.Env(params={"OutputFlag": 0}) as environment, gurobipy.Model(env=environment) as model:
        model.addVars(3000)
        try:
            model.optimize()
        except gurobipy.GurobiError:
            pass
        else:
            pytest.skip("this licence has no size limit")
    with pytest.raises(tlmilp.InputError, match=r"licen[cs]e.*highs"):
        tlmilp.solve(line("F x >= 3", horizon=1500), solver="gurobi")
