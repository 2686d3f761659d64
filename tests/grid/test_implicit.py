"""Solids from formulas, against exact values and converged cells."""

import numpy as np
import pytest

import effcond as ec

RADIUS = (1.5 / 4 / np.pi) ** (1 / 3)  # of a sphere that fills half of a unit cube


def phases(matrix, inclusion, resistance=0):
    return ec.Properties({"matrix": matrix, "inclusion": inclusion}, resistance)


def disc(x, y):
    return (x - 0.5) ** 2 + (y - 0.5) ** 2 - 0.5 / np.pi


def holds(result, exact, within=0.01):
    assert result.error_kind == "total" and result.budget["surface"] == 0
    assert abs(result.value - exact) <= result.error + 1e-12 <= within * exact + 1e-12


@pytest.mark.parametrize("method", ["network", "fem"])
@pytest.mark.parametrize("periodic", [True, False])
def test_a_square_array_in_any_unit(method, periodic):
    fiber = ec.Implicit(lambda x, y: disc(1e6 * x, 1e6 * y), (1e-6, 1e-6), periodic=periodic)
    result = ec.effective_conductivity(fiber, phases(1, 10), method, direction="y")
    holds(result, 2.415467380187)
    assert result.volume_fractions["inclusion"] == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize("warp", [np.cbrt, np.sinh, lambda value: 1e30 * value**3])
def test_the_function_need_not_be_a_distance(warp):
    props = phases(1, 10, 0.1)
    exact = ec.effective_conductivity(ec.square_array(0.5, pitch=1), props).value
    fiber = ec.Implicit(lambda x, y: warp(disc(x, y)), (1, 1))
    holds(ec.effective_conductivity(fiber, props, direction=0), exact)


def test_a_sphere_with_a_resistance():
    ball = ec.Implicit(lambda *x: np.linalg.norm(np.array(x) - 0.5, axis=0) - RADIUS, (1, 1, 1))
    result = ec.effective_conductivity(ball, phases(1, 1e4, 0.1 * RADIUS), direction=2, tol=0.1)
    holds(result, 2.96565854, 0.1)


def test_slanted_layers_of_a_turned_material():
    normal, axis = np.array([1, 2]) / 5**0.5, np.array([0.6, 0.8])
    layers = ec.Implicit(lambda x, y: np.sin(2 * np.pi * (x + 2 * y)), (1, 1), orientation=axis)
    result = ec.effective_conductivity(layers, phases(1, ec.Uniaxial(20, 2)))
    inner = 2 * np.eye(2) + 18 * np.outer(axis, axis)
    across = 2 / (1 + 1 / (normal @ inner @ normal))
    assert normal @ result.tensor @ normal == pytest.approx(across, rel=0.01)


def test_an_orientation_that_varies():
    """Fibers that run around the core hide it if √(along × across) is the matrix's."""

    def hoops(x, y):
        return np.column_stack([0.5 - y, x - 0.5]) * (disc(x, y) < 0)[:, None] + [0, 1e-9]

    fiber = ec.Implicit(disc, (1, 1), orientation=hoops)
    holds(ec.effective_conductivity(fiber, phases(2, ec.Uniaxial(4, 1)), direction=0), 2)


@pytest.mark.parametrize("periodic", [True, False])
def test_a_film_far_thinner_than_any_grid_is_counted(periodic, width=1e-7):
    film = ec.Implicit(lambda x, y: abs(x - 0.3) - width / 2, (1, 1), periodic=periodic)
    result = ec.effective_conductivity(film, phases(1, width, 0.25), direction="x")
    holds(result, 1 / (2.5 - width))
    assert ec.effective_conductivity(film, phases(1, 0), direction="x").value == 0


def test_a_gap_at_a_plate_is_counted():
    short = ec.Implicit(lambda x, y: x - 0.9999, (1, 1), periodic=False)
    holds(ec.effective_conductivity(short, phases(1e-4, 1), direction="x"), 1 / 1.9999)


@pytest.mark.parametrize("method", ["network", "fem"])
def test_a_wall_that_no_grid_can_follow_is_in_the_error(method):
    wall = ec.Implicit(lambda x, y: abs(x - 0.3) - 5e-7, (1, 1))
    with pytest.warns(ec.ConvergenceWarning, match="thinner than the finest grid"):
        result = ec.effective_conductivity(wall, phases(1, 1e6), method, direction="y")
    assert abs(result.value - 2) <= 1.01 * result.error


def test_fibers_that_nearly_touch_are_not_joined():
    near = ec.Implicit(lambda x, y: np.hypot(x - 0.5, y - 0.5) - 0.499, (1, 1))
    exact = ec.effective_conductivity(ec.square_array(np.pi * 0.499**2), phases(1, 1e3)).value
    holds(ec.effective_conductivity(near, phases(1, 1e3), direction=0, tol=0.1), exact, 0.1)
    apart = ec.effective_conductivity(near, phases(0, 1), direction=0)
    assert (apart.value, apart.error) == (0, 0)


def test_a_mask_is_solved_with_a_warning():
    mask = ec.Implicit(lambda x, y: np.where(disc(x, y) < 0, -1, 1), (1, 1))
    with pytest.warns(UserWarning, match="cannot be found"):
        holds(ec.effective_conductivity(mask, phases(1, 10), direction=0), 2.415467380187)
    with pytest.raises(ec.InputError, match="jumps"):
        ec.effective_conductivity(mask, phases(1, 10, 0.1))


def test_a_shape_outside_the_box_is_warned_of():
    with pytest.warns(UserWarning, match="nothing but 'matrix'"):
        ec.effective_conductivity(ec.Implicit(disc, (1e-3, 1e-3)), phases(1, 10), direction=0)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x, y: np.sqrt(x - 0.5), r"is nan at \("),
        (lambda x, y: 1.0, "one real number a point"),
        (lambda x, y: x < y, "not a comparison"),
        (lambda x, y: x - 0.3, "not periodic.*x = 0 and x = 1"),
        (lambda x, y, z: x, "on the 2 arrays x, y"),
        (lambda x, y: max(x, y), "np.vectorize"),
        (np.zeros((3, 3)), "use Image"),
    ],
)
def test_a_bad_function_is_refused_at_once(function, message):
    with pytest.raises(ec.InputError, match=message):
        ec.Implicit(function, (1, 1))


def test_fields_pictures_and_files(tmp_path):
    fiber = ec.Implicit(disc, (1, 1))
    result = ec.effective_conductivity(fiber, phases(1, 10), direction=0, fields=True)
    assert result.flux[..., 0].mean() == pytest.approx(result.value, rel=0.01)
    assert fiber.to_image(200).volume_fractions["inclusion"] == pytest.approx(0.5, rel=0.01)
    result.write(tmp_path / "field.vtu")
    assert b"phase" in (tmp_path / "field.vtu").read_bytes()
    pytest.importorskip("matplotlib")
    assert result.plot().collections and fiber.plot().images


def test_an_inverse_problem():
    def fibers(fraction):
        return ec.Implicit(lambda x, y: (x - 0.5) ** 2 + (y - 0.5) ** 2 - fraction / np.pi, (1, 1))

    found = ec.inverse.volume_fraction(2.415467, phases(1, 10), fibers, bracket=(0.4, 0.6))
    assert found.value == pytest.approx(0.5, abs=0.005)
