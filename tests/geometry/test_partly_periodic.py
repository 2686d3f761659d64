"""Cells that are periodic along some axes only."""

import math
import pickle

import numpy as np
import pytest

import effcond as ec
from effcond.geometry.balls import Balls

LINE = (True, True, False)


def bond_line(*shapes):
    return ec.Cell((1, 1, 2), shapes, periodic=LINE)


def test_flags_that_agree_are_one_flag():
    assert ec.Cell((1, 1), periodic=[True, True]).periodic is True
    assert ec.Cell((1, 1), periodic=np.array([False, False])).periodic is False
    assert ec.Cell((1, 1)).periodic_axes == (True, True)
    assert bond_line().periodic == bond_line().periodic_axes == LINE


@pytest.mark.parametrize("periodic", [(True, False), (True, "no", False), "xy", (1, 1, 2), None])
def test_other_flags_are_refused(periodic):
    with pytest.raises(ec.InputError, match="periodic must be"):
        ec.Cell((1, 1, 1), periodic=periodic)


def test_it_cannot_be_read_as_one_flag_even_after_saving(tmp_path):
    cell = bond_line(ec.Sphere((0, 0, 1), 0.3))
    ec.save(tmp_path / "cell.effcond", cell)
    for copy in cell, pickle.loads(pickle.dumps(cell)), ec.load(tmp_path / "cell.effcond"):
        assert copy == cell
        with pytest.raises(ec.InputError, match="all axes or none"):
            bool(copy.periodic)


def test_shapes_wrap_along_periodic_axes_and_are_clipped_along_the_others():
    cell = bond_line(ec.Sphere((0, 0.5, 0), 0.3))
    assert cell.volume_fractions["inclusion"] == pytest.approx(math.pi * 0.3**3 / 3, rel=1e-4)
    points = np.array([(0.9, 0.5, 0.1), (-0.1, 1.5, 0.1), (0.1, 0.5, 1.9)])
    assert cell.phase_at(points).tolist() == [1, 1, 0]
    disc = ec.Cell((1, 1), [ec.Circle((0, 0), 0.3)], periodic=(True, False))
    assert disc.volume_fractions["inclusion"] == pytest.approx(math.pi * 0.3**2 / 2, rel=1e-9)


def test_spheres_meet_only_across_periodic_faces():
    cell = bond_line(*(ec.Sphere(x, 0.1) for x in [(0.1, 0, 0.1), (0.9, 0, 0.1), (0.1, 0, 1.9)]))
    pairs = Balls.of(cell).pairs(0.01)
    assert (pairs.i.tolist(), pairs.j.tolist()) == ([0], [1])


def test_a_shape_beyond_a_plate_is_reported():
    with pytest.warns(UserWarning, match="wholly outside"):
        bond_line(ec.Sphere((0, 0, 3), 0.3)).warn_of_unseen_shapes()


def test_images_and_meshes_refuse_it_with_advice_that_works():
    cell = bond_line(ec.Sphere((0, 0, 1), 0.3))
    for convert in cell.to_mesh, lambda: cell.to_image(20):
        with pytest.raises(ec.InputError, match=r"cell.placed\(\), periodic=False"):
            convert()
    image = ec.Cell(cell.size, cell.placed(), periodic=False).to_image((40, 40, 80))
    assert image.volume_fractions == pytest.approx(cell.volume_fractions, abs=2e-3)
