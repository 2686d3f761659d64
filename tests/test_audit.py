"""A slice of the audit of errors: the first problems of every family."""

import importlib
import sys
from pathlib import Path

import pytest

from effcond.fem.cells import refinement
from effcond.support import optional

sys.path.append(str(Path(__file__).resolve().parents[1] / "examples" / "benchmarks"))
audit = importlib.import_module("audit")
scans = importlib.import_module("scans")

MESHED = {
    "shapes",
    "contacts",
    "films",
    "ellipsoids",
    "particles",
    "random_spheres",
    "sphere_nips",
    "walled_spheres",
}  # by gmsh
# Its truths take elements 20 s each. tests/collocation holds such cells to stored values.
LINES = [n for n, (family, *_) in enumerate(audit.PLAN) if family.__name__ != "overlapping_spheres"]


@pytest.mark.parametrize(
    "line", LINES, ids=[f"{audit.PLAN[n][1]}-{audit.PLAN[n][0].__name__}" for n in LINES]
)
def test_the_true_error_is_within_error(line, request, monkeypatch):
    family, _, share = audit.PLAN[line]
    if family.__name__ in MESHED:
        request.getfixturevalue("gmsh")
    if family.__module__ == audit.hard.__name__:  # many are beyond reach: give up early
        monkeypatch.setattr(refinement, "WORK", {2: 8e5, 3: 1e6})
        monkeypatch.setattr(audit, "NODES", 10_000)
    if family.__name__ == "voxels" and not optional.available("numba"):
        pytest.skip("one of the audited solvers needs numba")
    for seed in range(1 + share // 5):
        assert audit.audit(line, seed).ratio <= 1


@pytest.mark.parametrize("seed", [17, 24, 31, 37, 53, 66])  # small ones, of five families
def test_the_error_of_a_smooth_scan_holds(seed):
    outcome = scans.measure(scans.problems.any_scan(seed))
    assert outcome.reach <= 1


def test_the_audit_notices_an_error_that_is_too_small(monkeypatch):
    solve = audit.ec.effective_conductivity

    def overconfident(*arguments, **options):
        result = solve(*arguments, **options)
        result.tensor_error[:] *= 1e-4
        return result

    monkeypatch.setattr(audit.ec, "effective_conductivity", overconfident)
    line = [(family.__name__, method) for family, method, _ in audit.PLAN].index(("corners", "fem"))
    assert audit.audit(line, 0).ratio > audit.WORST


@pytest.mark.parametrize("seed", [8, 14])  # sections of grains and of a random field
def test_the_interval_of_a_dirty_scan_holds(seed, monkeypatch):
    monkeypatch.setitem(importlib.import_module("scan_specimens").FINE, 2, (160, 226, 320))
    assert scans.measure(scans.dirty_scan(seed), contacts="real").reach <= 1


@pytest.mark.parametrize("name", scans.samples.SCANS)
def test_a_coarsened_real_scan_foresees_the_full_one(name, data):
    path, props = scans.samples.SCANS[name]
    scan = scans.samples.read(name, data / path)[:48, :48, :48]

    def solve(factor):
        image = scans.samples.coarsened(scan, factor).smooth()
        with scans.on_level(factor - 1):  # about one grid for all
            return scans.solve(image, props, direction="y", tol=0.2)

    full = solve(1).value
    assert all(low <= full <= high for low, high in (solve(factor).interval for factor in (2, 3)))
