"""The multigrid: its coarse graphs against a slow twin, its rate, and its use of threads."""

import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy import ndimage, sparse

import effcond as ec
from effcond.grid import kirchhoff
from effcond.grid.voxels import voxel_network
from effcond.properties import PhaseTable
from effcond.support import threads
from effcond.support.threads import ThreadPool

pytest.importorskip("numba")

from effcond.linalg.multigrid import blocks, checkerboard, cycle, graphs, stencils


def blobs(shape, width=1.5):
    noise = np.random.default_rng(0).standard_normal(shape)
    return ndimage.gaussian_filter(noise, width, mode="wrap") > 0.02


def multigrid(image, props, **options):
    return ec.effective_conductivity(image, props, solver="multigrid", **options)


def laplacian(graph):
    n = len(graph.ground)
    links = sparse.csr_matrix((graph.link, graph.neighbor.astype(int), graph.start), (n, n))
    return (sparse.diags(links @ np.ones(n) + graph.ground) - links).toarray()


@pytest.fixture
def small_pieces(monkeypatch):
    """Give a small image many levels, and many pieces for the threads."""
    monkeypatch.setattr(checkerboard, "SLAB", 500)
    monkeypatch.setattr(kirchhoff, "THREADED", 0)
    monkeypatch.setattr(cycle, "SPAN", 100)
    monkeypatch.setattr(cycle, "COARSEST", 30)


@pytest.mark.parametrize("periodic", [False, True])
def test_coarse_graphs_are_galerkin_products(periodic):
    image = ec.Image(blobs((14, 11, 9)), periodic=periodic)
    network = voxel_network(image, PhaseTable.of(image, {0: 1, 1: 1e4}))
    with ThreadPool() as pool:
        board = checkerboard.Checkerboard(network, pool)
        _, graph, places, _ = blocks.coarsen_blocks(board, board.gather(0, np.float64))
    fine = laplacian(graph)
    parent, coarse, *_ = graphs.coarsen(graph, fine.diagonal().copy(), places, 8)
    members = np.eye(len(coarse.ground))[parent]
    np.testing.assert_allclose(fine, fine.T)
    np.testing.assert_allclose(laplacian(coarse), members.T @ fine @ members, atol=1e-12)
    assert len(coarse.ground) < len(fine) / 4


@pytest.mark.parametrize(
    ("shape", "k", "spacing", "most"),
    [
        ((40, 41, 39), 100, 1, 9),
        ((40, 41, 39), 0, 1, 9),
        ((40, 41, 39), 1e6, 1, 16),
        ((40, 41, 39), 10, (1, 1, 8), 12),
        ((40, 41, 39), 10, (8, 1, 8), 14),
        ((201, 190), 1e4, 1, 20),
        ((120, 3, 110), 10, 1, 9),
    ],
)
@pytest.mark.parametrize("periodic", [False, True])
def test_the_rate_holds(shape, k, spacing, most, periodic, small_pieces):
    image = ec.Image(blobs(shape), spacing=spacing, periodic=periodic)
    result = multigrid(image, {0: 1, 1: k}, direction=0)
    assert result.info["solver"] == "multigrid"
    assert result.info["iterations"] <= most


@pytest.mark.parametrize("periodic", [False, True])
def test_a_poor_rate_hands_over_from_solver_to_solver(monkeypatch, periodic):
    labels = np.zeros((20, 18), int)
    labels[:, 3:7] = 1
    labels[5:9, 12] = 1
    image, props = ec.Image(labels.T, periodic=periodic), {0: 1, 1: 50}
    expected = ec.effective_conductivity(image, props, solver="lu")
    monkeypatch.setattr(kirchhoff, "POOR_RATE", 2)
    result = multigrid(image, props)
    assert result.info["solver"] == "lu"
    np.testing.assert_allclose(result.tensor, expected.tensor, rtol=1e-6, atol=1e-6)


def tensor(periodic):
    return multigrid(ec.Image(blobs((24, 23, 22)), periodic=periodic), {0: 1, 1: 30}).tensor


def test_the_answer_does_not_depend_on_the_threads(small_pieces, monkeypatch):
    with threads.limit(1):
        serial = [tensor(False), tensor(True)]
    monkeypatch.setattr(threads, "count", lambda: 3)
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(tensor, [False, True] * 2)), serial * 2)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_worker_solves_after_its_parent_did(small_pieces):
    image, props = ec.Image(blobs((24, 23, 22))), {0: 1, 1: 30}
    expected = multigrid(image, props)
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("fork")) as pool:
        job = pool.submit(ec.effective_conductivity, image, props, solver="multigrid")
        np.testing.assert_array_equal(job.result(timeout=60).tensor, expected.tensor)


def test_ctrl_c_leaves_no_thread_behind(small_pieces, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(threads, "count", lambda: 3)
    monkeypatch.setattr(stencils, "advance", interrupt)
    with pytest.raises(KeyboardInterrupt):
        tensor(False)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("effcond")]
