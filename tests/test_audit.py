"""A slice of the audit of errors: the first problems of every family."""

import importlib
import sys
from pathlib import Path

import pytest

from effcond.support import optional

sys.path.append(str(Path(__file__).resolve().parents[1] / "examples" / "benchmarks"))
audit = importlib.import_module("audit")


@pytest.mark.parametrize(
    "line", range(len(audit.PLAN)), ids=[f"{m}-{family.__name__}" for family, m, _ in audit.PLAN]
)
def test_the_true_error_is_within_error(line, request):
    family, _, share = audit.PLAN[line]
    if family.__name__ == "shapes":
        request.getfixturevalue("gmsh")
    if family.__name__ == "voxels" and not optional.available("numba"):
        pytest.skip("one of the audited solvers needs numba")
    assert max(audit.audit(line, seed).ratio for seed in range(1 + share // 4)) <= 1


def test_the_audit_notices_an_error_that_is_too_small(monkeypatch):
    solve = audit.ec.effective_conductivity

    def overconfident(*arguments, **options):
        result = solve(*arguments, **options)
        result.tensor_error[:] *= 1e-4
        return result

    monkeypatch.setattr(audit.ec, "effective_conductivity", overconfident)
    line = [(family.__name__, method) for family, method, _ in audit.PLAN].index(("corners", "fem"))
    assert audit.audit(line, 0).ratio > 3
