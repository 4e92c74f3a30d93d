"""Who may import what."""

import ast

import pytest

from tests.conftest import ROOT

LAYERS = ["logic", "model", "compiler", "solvers", "planning", "formats", "cli"]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    banned = [f"tlmilp.{name}" for name in LAYERS[LAYERS.index(layer) + 1 :]] + ["tlmilp_decoy", "tlmilp_robot"]
    banned += ["highspy", "pyscipopt", "gurobipy"] * (layer != "solvers")
    found = {name for path in (ROOT / "tlmilp" / layer).glob("*.py") for name in imports(path)}
    assert found and not [name for name in found if name.startswith(tuple(banned))]


@pytest.mark.parametrize("judge", ["logic/monitor", "logic/windows", "planning/verify", "planning/worst_case"])
def test_the_judge_shares_no_code_with_the_encoder(judge):
    found = list(imports(ROOT / "tlmilp" / f"{judge}.py"))
    assert found and not [name for name in found if "compiler" in name or "normal_form" in name]


def test_domains_use_only_the_public_api():
    paths = list((ROOT / "domains").rglob("*.py"))
    core = {name for path in paths for name in imports(path) if name.split(".")[0] == "tlmilp"}
    assert core == {"tlmilp", "tlmilp.plugin"}
    nodes = (node for path in paths for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    private = [node for node in nodes if isinstance(node, ast.Attribute) and node.attr.startswith("_")]
    assert not [ast.unparse(node) for node in private if ast.unparse(node.value) not in ("self", "super()")]
