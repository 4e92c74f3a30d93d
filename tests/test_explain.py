import pytest
from hypothesis import given, settings

import tlmilp
from tests.samples import line
from tlmilp.logic import formula as f
from tlmilp.testing import problems


def suggested(result):
    return {suggestion.kind: suggestion.value for suggestion in result.suggestions}


def test_the_conflict_is_in_the_users_own_words():
    result = tlmilp.solve(line("always (x<=2)  &  F x <= -1 & eventually x>=3"))
    assert result.conflict == ("always (x<=2)", "eventually x>=3")
    assert suggested(result) == {"relaxation": 0.5}


def test_the_shortest_horizon_that_works():
    assert suggested(tlmilp.solve(line("F x >= 9")))["horizon"] == 9


def test_the_largest_share_of_the_disturbance():
    result = tlmilp.solve(line("F[4,4] abs(x - 2) <= 0.5", wind=0.5))
    assert suggested(result) == {"disturbance": 0.25, "relaxation": 1.5}


def test_a_system_that_cannot_keep_its_bounds_has_an_empty_conflict():
    system = tlmilp.System.from_text({"x": "x + 2 + u"}, {"x": 0}, inputs={"u": (-1, 1)}, bounds={"x": (0, 3)})
    result = tlmilp.solve(tlmilp.Problem(system, "F x >= 1", horizon=5))
    assert result.conflict == () and "whatever the spec" in result.reason


def test_explaining_can_be_switched_off():
    result = tlmilp.solve(line("F x >= 9"), explain=False)
    assert (result.status, result.conflict, result.suggestions) == ("infeasible", None, ())


@settings(max_examples=25)
@given(problems(objectives=["feasible"], max_horizon=3))
def test_a_conflict_is_infeasible_and_smallest(problem):
    def status(parts):
        return tlmilp.solve(problem.replace(spec=f.And.of(parts)), explain=False).status

    problem = problem.replace(between_samples=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tlmilp.explain.conflicts._SECONDS_A_REMEDY", 0.0)
        result = tlmilp.solve(problem)
    if result.status == "infeasible":
        parts = [tlmilp.parse(text) for text in result.conflict]
        assert status(parts) == "infeasible"
        assert all(status(parts[:index] + parts[index + 1 :]) == "optimal" for index in range(len(parts)))
