"""Networks of given links: percolation, the lower bound, and the choice of a solver."""

import dataclasses
import subprocess
import sys

import numpy as np
import pytest
from scipy import ndimage

import effcond as ec
from effcond.grid import solver_choice
from effcond.grid.assembled import Edges, SpanningTree
from effcond.grid.clusters import Clusters, percolating
from effcond.grid.kirchhoff import conduct
from effcond.grid.solver_choice import settle_solver
from effcond.grid.voxels import voxel_network
from effcond.linalg.lattice import Network
from effcond.properties import PhaseTable
from effcond.support import memory, optional
from effcond.support.threads import ThreadPool


def random_network(shape, periodic, seed=0):
    rng = np.random.default_rng(seed)
    links = []
    for axis in range(len(shape)):
        g = rng.choice([0, 1, 1e4], shape, p=[0.2, 0.6, 0.2])
        links.append(np.concatenate([g, g.take([0], axis)], axis))
    return Network.of(links, periodic)


@pytest.mark.parametrize("shape", [(30, 41), (9, 8, 11), (1, 9, 7), (12, 1)])
def test_clusters_are_those_of_scipy(shape):
    solid = np.random.default_rng(0).random(shape) < 0.45
    image = ec.Image(solid)
    with ThreadPool() as pool:
        found = Clusters.of(voxel_network(image, PhaseTable.of(image, {0: 0, 1: 1})), pool)
    expected, count = ndimage.label(solid)
    ours = found.labels[solid].tolist()
    assert len(set(zip(ours, expected[solid], strict=True))) == len(set(ours)) == count


@pytest.mark.parametrize("shape", [(25, 30), (7, 8, 6), (2, 1, 20)])
@pytest.mark.parametrize("periodic", [False, True])
def test_the_tree_conserves_heat_and_bounds_the_error_of_any_temperatures(shape, periodic):
    network = random_network(shape, periodic)
    found = conduct(network, (0,), 1e-10, solver="lu", keep=(0,))
    exact, temperature = found.energy[0, 0] / network.unit, found.fields[0].ravel()
    edges = Edges.of(network, 0, ~np.isnan(temperature))
    tree, links, n = SpanningTree(edges, network.nodes), edges.conductance, network.nodes
    for noise in (1e-5, 1e-3, 1.0):
        drops = edges.drops(temperature + noise * np.random.default_rng(1).standard_normal(n), 0)
        balancing = tree.balancing_currents(links * drops)
        flow = links * drops + balancing
        surplus = np.bincount(edges.head, flow, n + 1) - np.bincount(edges.tail, flow, n + 1)
        assert abs(surplus).max() < 1e-12
        assert 0 < links @ drops**2 - exact <= balancing @ (balancing / links) + 1e-14


def test_the_solver_follows_the_size(monkeypatch):
    assert settle_solver((50, 50), "auto") == "lu"
    assert settle_solver((30, 30, 30), "auto") == "amg"
    monkeypatch.setattr(optional, "available", lambda module: True)
    assert settle_solver((64, 64, 64), "auto") == "multigrid"


@pytest.fixture
def new_process(monkeypatch):
    monkeypatch.setattr(solver_choice, "_spent", 0.0)
    solver_choice._do_without.cache_clear()


def cube(n):
    image = ec.Image(np.broadcast_to(np.uint8(0), (n, n, n)))
    return voxel_network(image, PhaseTable.of(image, {0: 1}))


@pytest.mark.parametrize(
    ("state", "n", "loads", "waits"),
    [
        ("loaded", 20, 1, 0),
        ("cached", 32, 1, 2),
        ("cached", 32, 3, 0),
        ("cached", 50, 1, 0),
        ("absent", 32, 1, 10),
        ("absent", 50, 1, 2),
        ("absent", 80, 1, 0),
    ],
)
def test_the_multigrid_starts_once_it_pays(new_process, monkeypatch, state, n, loads, waits):
    pytest.importorskip("numba")
    from effcond.linalg.multigrid import solver

    monkeypatch.setattr(solver, "loaded", lambda *_: state == "loaded")
    monkeypatch.setattr(solver, "cached", lambda *_: state != "absent")
    chosen = [solver_choice.cheapest_solver(cube(n), loads, 1e-6) for _ in range(waits + 1)]
    assert chosen == ["amg"] * waits + ["multigrid"]


def test_a_loaded_multigrid_takes_small_jobs_of_its_own_kind_only():
    pytest.importorskip("numba")
    script = """
import numpy as np, effcond as ec
labels, props = np.arange(4096).reshape(16, 16, 16) % 3 // 2, {0: 0.1, 1: 1}
def used(**options):
    return ec.effective_conductivity(labels, props, **options).info["solver"]
assert [used(), used(solver="multigrid"), used()] == ["amg", "multigrid", "multigrid"]
assert used(tol=1e-10) == "amg"  # double precision is not loaded
from effcond.linalg import compiler
from effcond.linalg.multigrid import stencils
assert compiler.cached(stencils.advance, np.zeros(1, np.float32))
assert not compiler.cached(stencils.advance, np.zeros(1, np.int8))
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_without_numba(new_process, monkeypatch, recwarn):
    monkeypatch.setitem(sys.modules, "numba", None)
    monkeypatch.delitem(sys.modules, "effcond.linalg.compiler", raising=False)
    assert solver_choice.cheapest_solver(cube(20), 3, 1e-6) == "amg"
    assert not recwarn
    assert solver_choice.cheapest_solver(cube(64), 1, 1e-6) == "amg"
    assert settle_solver((64, 64, 64), "auto") == "amg"
    (warning,) = recwarn
    assert 'pip install ".[fast]"' in str(warning.message)
    assert warning.filename == __file__
    with pytest.raises(ImportError, match=r"\[fast\]"):
        ec.effective_conductivity(np.eye(3), {0: 1, 1: 2}, solver="multigrid")


def test_900_cubed_fits_in_23_gigabytes(monkeypatch):
    pytest.importorskip("numba")
    monkeypatch.setattr(memory, "capacity", lambda: 23e9)
    network = dataclasses.replace(cube(2), shape=(900,) * 3)
    assert solver_choice.network_solver(network, "auto", 3, 1e-6, fields=0) == "multigrid"
    with pytest.raises(ec.InputError, match="GB of memory"):
        solver_choice.network_solver(network, "auto", 3, 1e-6, fields=1)


def test_a_small_job_does_not_import_numba():
    script = (
        "import sys, numpy, effcond as ec;"
        "ec.effective_conductivity(numpy.arange(8000).reshape(20, 20, 20) % 2, {0: 0.1, 1: 1});"
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.parametrize(
    ("geometry", "options", "message"),
    [
        (ec.cubic_array(0.3), {"resolution": 20_000}, "GB of memory"),
        (ec.cubic_array(0.3), {"resolution": 600, "solver": "lu"}, "GB of memory"),
        (ec.square_array(0.3), {"resolution": (4, 4, 4)}, "resolution must be 2 numbers"),
        (ec.square_array(0.3), {"resolution": (4, 0)}, "resolution must be at least 1"),
        (ec.square_array(0.3), {"solver": "multigird"}, "Did you mean 'multigrid'"),
        (ec.square_array(0.3).to_image(8), {"resolution": 8}, "is for a Cell"),
    ],
)
def test_bad_options(geometry, options, message):
    with pytest.raises(ec.InputError, match=message):
        ec.effective_conductivity(geometry, {"matrix": 1, "inclusion": 2}, "network", **options)


def test_a_tolerance_below_rounding_is_a_warning():
    with pytest.warns(ec.ConvergenceWarning, match="Rounding"):
        ec.effective_conductivity(np.eye(9), {0: 1, 1: 2}, tol=1e-17)


def test_progress_is_shown_only_when_asked_for(capsys):
    ec.effective_conductivity(np.eye(9), {0: 1, 1: 2})
    assert capsys.readouterr() == ("", "")
    ec.effective_conductivity(np.eye(9), {0: 1, 1: 2}, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("periodic", [False, True])
def test_a_column_neither_hides_a_path_nor_invents_one(periodic):
    def directions(solid):
        image = ec.Image(solid, periodic=periodic)
        with ThreadPool() as pool:
            return percolating(voxel_network(image, PhaseTable.of(image, {0: 0, 1: 1})), (0,), pool)

    inside, outside, cut = np.zeros((3, 60, 60), bool)
    inside[:, 5] = outside[:, 50] = True
    cut[:31, 0] = cut[30:, 19] = cut[0, :20] = True  # joined, were the column itself periodic
    cut[0, 10] = False
    assert (directions(inside), directions(outside), directions(cut)) == ([0], [0], [])
