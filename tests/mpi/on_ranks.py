"""Checks that `test_mpi.py` runs on real ranks: ``mpiexec -n 3 python on_ranks.py FOLDER``.

Every rank also solves the whole image alone. The first writes what went wrong in each check.
"""

import contextlib
import io
import json
import pickle
import sys
import traceback
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from scipy import ndimage

import effcond as ec

CHECKS = {}
comm = folder = None  # set in `main`, so that importing this file does not start MPI


def check(function):
    CHECKS[function.__name__] = function
    return function


def blobs(shape, seed=0, width=1.5):
    noise = np.random.default_rng(seed).random(shape)
    field = ndimage.gaussian_filter(noise, width, mode="wrap")
    return (field - field.min()) / np.ptp(field)


def phases(shape, cuts=(0.42, 0.55), **options):
    return np.digitize(blobs(shape, **options), cuts).astype(np.uint8)


def own(array):
    """Uneven slabs, of which the second is one voxel thick."""
    shares = np.cumsum([0, *(0 if rank == 1 else 2 + rank % 3 for rank in range(comm.size))])
    edges = np.arange(comm.size + 1) + (len(array) - comm.size) * shares // shares[-1]
    return array[edges[comm.rank] : edges[comm.rank + 1]]


def agree(labels, props, make=ec.Image, fields=False, slab=own, **options):
    """Solve on all ranks and alone, and compare."""
    image = make(slab(labels), comm=comm, **options)
    found = ec.effective_conductivity(image, props, fields=fields)
    whole = make(labels, **options)
    alone = ec.effective_conductivity(whole, props, solver="multigrid", fields=fields)
    assert (image.shape, image.phases) == (whole.shape, whole.phases)
    assert found.converged and found.volume_fractions == alone.volume_fractions
    assert found.longitudinal == pytest.approx(alone.longitudinal)
    assert np.array_equal(found.tensor.diagonal() == 0, alone.tensor.diagonal() == 0)
    assert not (abs(found.tensor - alone.tensor) > found.tensor_error + alone.tensor_error).any()
    assert all(other == found.to_dict() for other in comm.allgather(found.to_dict()))
    if fields:
        np.testing.assert_allclose(found.points, slab(alone.points))
        np.testing.assert_allclose(found.temperature, slab(alone.temperature), atol=1e-3)
        np.testing.assert_allclose(found.flux, slab(alone.flux), atol=1e-3 * abs(alone.flux).max())
    return found, alone


@check
def resistances_and_unequal_spacing():
    props = ec.Properties({0: 1, 1: (100, 30, 50), 2: 5}, {(0, 1): 0.3, (1, 2): np.inf})
    for periodic in (False, True):
        agree(phases((21, 8, 7)), props, fields=True, periodic=periodic, spacing=(1, 2, 0.7))


@check
def pores_and_a_slab_that_is_all_pore():
    labels = phases((22, 9, 10), [0.48])
    for periodic in (False, True):
        agree(labels, {0: 0, 1: 1}, fields=True, periodic=periodic)
    start = sum(comm.allgather(len(own(labels)))[:1])
    labels[start] = 0
    for periodic in (False, True):
        found, _ = agree(labels, {0: 0, 1: 1}, fields=True, periodic=periodic)
        assert (found.value, found.error) == (0, 0)


@check
def a_path_that_winds_between_the_ranks():
    labels = np.zeros((18, 11), np.uint8)
    labels[1:-1, ::2] = 1
    labels[-2, 1::4] = labels[1, 3::4] = 1
    found, _ = agree(labels, {0: 0, 1: 1})
    assert found.tensor[0, 0] == 0 < found.tensor[1, 1]
    labels[0, 0] = labels[-1, 8] = labels[0, 10] = 1
    labels[1, 9] = labels[-2, 9] = labels[:, 10] = 0
    found, _ = agree(labels, {0: 0, 1: 1})
    assert found.value == pytest.approx(18 / 11 / labels.sum(), rel=1e-6)  # links in series
    agree(labels, {0: 0, 1: 1}, periodic=True)


@check
def a_map_of_conductivities():
    values = np.where(blobs((17, 12), 1) < 0.2, 0, 10 ** (3 * blobs((17, 12), 2)))
    agree(values, None, ec.Image.from_conductivity, periodic=True)


@check
def coarse_levels_span_the_ranks():
    from effcond.linalg.multigrid import agglomeration

    def even(array):
        return np.array_split(array, comm.size)[comm.rank]

    labels = phases((24 * comm.size + 3, 20, 20), [0.5], width=2)
    with mock.patch.object(agglomeration, "FEWEST", 0):
        for k, periodic, slab in ((1e4, False, even), (0, True, own)):
            found, alone = agree(labels, {0: 1, 1: k}, periodic=periodic, slab=slab)
            assert found.info["iterations"] <= 1.3 * alone.info["iterations"]


@check
def segmenting_and_tortuosity():
    for gray in (blobs((19, 10, 9)), (blobs((19, 10, 9)) * 60000).astype(np.uint16)):
        image, whole = ec.Image(own(gray), comm=comm).segment(classes=3), ec.Image(gray)
        whole = whole.segment(classes=3)
        assert image.thresholds == whole.thresholds
        assert np.array_equal(image.labels, own(whole.labels))
        if comm.rank == comm.size - 1:  # one rank may ask alone
            assert image.volume_fractions == whole.volume_fractions
    found, alone = ec.tortuosity(image, 2, direction=1), ec.tortuosity(whole, 2, direction=1)
    assert found.value == pytest.approx(alone.value, rel=2e-6)
    assert found.connected_fraction == pytest.approx(alone.connected_fraction, rel=1e-12)


@check
def each_rank_reads_its_own_part():
    import h5py
    import tifffile
    import zarr
    from PIL import Image as Picture

    from effcond.io.image_formats import voxels

    gray = (blobs((19, 6, 5)) * 255).astype(np.uint8)
    if comm.rank == 0:
        gray.T.tofile(folder / "a.raw")
        np.save(folder / "a.npy", gray)
        with h5py.File(folder / "a.h5", "w") as file:
            file["gray"] = gray
        zarr.save(str(folder / "a.zarr"), gray)
        tifffile.imwrite(folder / "a.tif", gray.T, photometric="minisblack", compression="zlib")
        (folder / "slices").mkdir(exist_ok=True)
        for z, page in enumerate(gray.T):
            Picture.fromarray(page).save(folder / "slices" / f"{z}.bmp")
        Picture.fromarray(gray.T[:3].transpose(1, 2, 0)).save(folder / "colors.png")
        np.save(folder / "thin.npy", gray[:1])
    comm.Barrier()
    start, stop = (19 * rank // comm.size for rank in (comm.rank, comm.rank + 1))
    for name in ("a.raw", "a.npy", "a.h5", "a.zarr", "a.tif", "slices"):
        options = {"shape": gray.shape} if name == "a.raw" else {}
        with mock.patch.object(voxels, "require_memory") as room:
            image = ec.read_image(folder / name, comm=comm, spacing=2, **options)
        assert (
            max(np.prod(call.args[0]) for call in room.call_args_list) <= 30 * (stop - start) + 84
        )
        assert image.shape == gray.shape and np.array_equal(image.labels, gray[start:stop])
    assert image.segment().volume_fractions == ec.Image(gray).segment().volume_fractions
    for cause, name in {
        "no such file": "a.npy" if comm.rank else "absent.npy",
        "colors": "colors.png",
        "too few for": "thin.npy",
    }.items():
        with pytest.raises(ec.InputError, match=cause):
            ec.read_image(folder / name, comm=comm)


@check
def fields_are_written_as_one_dataset():
    labels, props = np.array(["a<", "b"])[phases((13, 5, 4), [0.5])], {"a<": 1, "b": 9}
    found, alone = agree(labels, props, fields=True, spacing=(1, 2, 3))
    found.write(folder / "fields.pvtr")
    if comm.rank == 0:
        np.savez(folder / "fields.npz", temperature=alone.temperature, phase=labels == "b")
    with pytest.raises(ec.InputError, match=r"\.pvtr"):
        found.write(folder / "fields.vtu")
    with pytest.raises(ec.InputError, match="does not exist"):
        found.write(folder / "absent" / "fields.pvtr")


@check
def trouble_on_one_rank_raises_on_all():
    from effcond.linalg.multigrid import blocks, cycle
    from effcond.support import memory

    last, labels, props = comm.rank == comm.size - 1, phases((19, 6, 6)), {0: 1, 1: 0, 2: 3}
    image = ec.Image(own(labels), comm=comm)

    def solve(given=props, **options):
        return ec.effective_conductivity(image, given, **options)

    for cause, call in {
        "is empty": lambda: ec.Image(labels[: 0 if last else 2], comm=comm),
        "shape of their slabs": lambda: ec.Image(labels[:, last:], comm=comm),
        "spacing": lambda: ec.Image(labels, spacing=1 + last, comm=comm),
        "whole numbers": lambda: solve_labels(labels + 0.5 * last),
        "NaN": lambda: ec.Image(labels * (np.nan if last else 1.0), comm=comm).segment(),
        "thresholds": lambda: image.segment(1 + last),
        "no conductivity": lambda: solve({0: 1} if last else props),
        "differ in the conductivities": lambda: solve(props | {0: 1 + last}),
        "differ in the resistances": lambda: solve(ec.Properties(props, np.inf if last else 0)),
        "the directions": lambda: solve(direction=int(last)),
        "tol must": lambda: solve(tol=-1 if last else None),
    }.items():
        with pytest.raises(ec.InputError, match=cause):
            call()
    little = mock.patch.object(memory, "_resident_limit", lambda: 1e3 if last else 1e12)
    with little, pytest.raises(ec.InputError, match=f"each of the {comm.size} ranks"):
        solve()
    for module, name, rank in ((blocks, "_require_memory", 1), (cycle, "Coarsest", 0)):
        broken = mock.patch.object(module, name, side_effect=MemoryError("none left"))
        failing = broken if comm.rank == rank else contextlib.nullcontext()
        with failing, pytest.raises(MemoryError, match="none left"):
            solve()
    agree(labels, props)  # and nothing is left in the way


def solve_labels(labels):
    return ec.effective_conductivity(ec.Image(labels, comm=comm), {0: 1, 1: 2, 2: 3})


@check
def what_is_not_distributed_is_refused_by_name():
    image, props = ec.Image(own(phases((19, 6), [0.5])), comm=comm), {0: 1, 1: 2}
    for name, call in {
        "Slicing": lambda: image[1:],
        "inscribed": image.inscribed,
        "smooth": image.smooth,
        "plot": image.plot,
        "with_fiber_directions": image.with_fiber_directions,
        "subvolumes": lambda: ec.subvolumes(image, props),
        "find_fibers": lambda: ec.find_fibers(image),
        "sensitivities": lambda: ec.sensitivities(image, props),
        "save": lambda: ec.save(folder / "image.effcond", image),
        "pickled": lambda: pickle.dumps(image),
        "'fem'": lambda: ec.effective_conductivity(image, props, "fem"),
        "refine": lambda: ec.effective_conductivity(image, props, refine=2),
        "'lu'": lambda: ec.effective_conductivity(image, props, solver="lu"),
        "principal": lambda: ec.effective_conductivity(image, {0: 1, 1: [[2, 1], [1, 2]]}),
        "orientation": lambda: ec.Image([[0]], orientation=[[[1, 0]]], comm=comm),
    }.items():
        with pytest.raises(ec.InputError, match=f"{name}.* distributed|distributed.* {name}"):
            call()


@check
def ranks_share_the_machine_and_one_shows_progress():
    from effcond.support import memory, threads

    image, whole = ec.Image(own(phases((19, 6), [0.5])), comm=comm), memory.capacity()
    with image.ranks.together():
        assert memory.capacity() == pytest.approx(whole / comm.size)
        assert threads.count() <= max(1, threads.cores() // comm.size)
    with contextlib.redirect_stderr(io.StringIO()) as shown:
        ec.effective_conductivity(image, {0: 1, 1: 2}, progress=True)
    assert bool(shown.getvalue()) == (comm.rank == 0)


def main():
    global comm, folder
    from mpi4py import MPI

    comm, folder, failures = MPI.COMM_WORLD, Path(sys.argv[1]), {}
    warnings.simplefilter("error")
    for name in sys.argv[2:] or CHECKS:
        try:
            CHECKS[name]()
        except BaseException:  # the other ranks may be waiting in the check
            (folder / "failures.json").write_text(json.dumps({name: traceback.format_exc()}))
            comm.Abort(1)
        failures[name] = None
    comm.Barrier()
    if comm.rank == 0:
        (folder / "failures.json").write_text(json.dumps(failures))


if __name__ == "__main__":
    main()
