import math
import pickle
import subprocess
import sys

import numpy as np
import pytest

import effcond as ec

PROPS = {"matrix": 1, "inclusion": 10}
ARRAY = ec.square_array(0.5)
METHODS = ["network", "collocation", "fem", "bounds"]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_the_same_result(method):
    cell = ec.rectangular_array(0.4, 1.5)
    props = {"matrix": 1, "inclusion": ec.Uniaxial(100, 20)}
    result = ec.effective_conductivity(cell, props, method, direction="y", tol=1e-2, fields=True)
    assert abs(float(result) - 2.753223120753) <= result.error <= 1e-2 * result.value
    assert (result.method, result.error_kind, result.converged) == (method, "total", True)
    assert result.longitudinal == pytest.approx(40.6)
    assert math.isnan(result.tensor[0, 0]) and result.info["seconds"] > 0
    assert result.flux.shape == result.points.shape == (*result.temperature.shape, 2)
    assert np.ptp(result.temperature) == pytest.approx(1, abs=0.2)
    assert result.flux[..., 1].mean() > 0
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


@pytest.mark.parametrize(
    ("geometry", "props", "options", "method"),
    [
        (ARRAY, PROPS, {}, "collocation"),
        (ec.square_array(math.pi / 4), PROPS, {}, "bounds"),
        (ARRAY, {"matrix": (1, 2), "inclusion": 3}, {}, "bounds"),
        (ARRAY, PROPS, {"resolution": (8, 8)}, "network"),
        (ec.laminate([("matrix", 1), ("inclusion", 1)]), PROPS, {}, "fem"),
        (np.eye(3), {0: 1, 1: (2, 3)}, {}, "network"),
        (np.eye(3), {0: 1, 1: [[2, 1], [1, 2]]}, {}, "fem"),
        (ec.rectangle_mesh((1, 1), (2, 2)).to_meshio(), {"matrix": 1}, {}, "fem"),
    ],
)
def test_auto(geometry, props, options, method):
    assert ec.effective_conductivity(geometry, props, **options).method == method


def test_default_tolerances():
    solid = ec.laminate([("matrix", 1), ("inclusion", 1)], dim=3)
    cases = [(ARRAY, "auto"), (solid, "auto"), (ARRAY, "network"), (solid, "network")]
    cases.append((solid.to_image(2), "network"))
    tols = [ec.effective_conductivity(g, PROPS, m, direction=0).tol for g, m in cases]
    assert tols == [1e-6, 1e-3, 1e-3, 1e-2, 1e-6]


def test_a_missed_tol_warns_at_the_callers_line():
    with pytest.warns(ec.ConvergenceWarning, match="did not reach tol=1e-18") as caught:
        result = ec.effective_conductivity(ARRAY, PROPS, "collocation", tol=1e-18)
    assert not result.converged and caught[0].filename == __file__


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "FEM"}, "Did you mean 'fem'"),
        ({"resolutoin": 4}, "Did you mean 'resolution'"),
        ({"interface_resistance": 1}, "Give it to Properties"),
        ({"method": "fem", "points": 4}, "belongs to method='collocation'"),
        ({"points": 4, "order": 1}, "No one method"),
        ({"direction": "z"}, "direction must be one of"),
        ({"tol": 0}, "tol must be above 0"),
        ({"geometry": 0.5}, "geometry must be a Cell"),
        ({"props": None}, "no conductivity for 'matrix', 'inclusion'"),
        ({"geometry": ARRAY.to_image(16), "method": "collocation"}, "These methods can: 'network'"),
        ({"resolution": (10**6, 10**6)}, "memory"),
    ],
)
def test_bad_calls(arguments, message):
    with pytest.raises(ec.InputError, match=message):
        ec.effective_conductivity(**{"geometry": ARRAY, "props": PROPS, **arguments})


def run(program):
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


OPTIONAL = ["numba", "tifffile", "imagecodecs", "PIL", "h5py", "nrrd", "matplotlib", "gmsh"]


def test_importing_is_silent_and_loads_nothing_optional():
    program = f"""
import sys, warnings, numpy
filters, errors = list(warnings.filters), numpy.geterr()
import effcond
assert (filters, errors) == (warnings.filters, numpy.geterr())
assert not set({OPTIONAL} + ["scipy", "meshio"]) & set(sys.modules)
assert all(hasattr(effcond, name) for name in effcond.__all__)
assert not set({OPTIONAL}) & set(sys.modules)
"""
    assert run(program) == ""


def test_without_extras_all_methods_run_and_each_extra_is_named(tmp_path):
    (tmp_path / "scan.png").write_bytes(b"\x89PNG\r\n\x1a\n")
    program = f"""
import sys
sys.modules.update(dict.fromkeys({OPTIONAL}))
import effcond as ec
cell, props = ec.square_array(0.5), {PROPS}
for method in {METHODS}:
    print(round(ec.effective_conductivity(cell, props, method, tol=3e-3).value, 1))
ellipse = ec.Cell((1, 1), [ec.Ellipse((0.5, 0.5), (0.3, 0.2))])
print(ec.effective_conductivity(ellipse, props, tol=1e-2).method)
for call in (
    cell.plot,
    lambda: ec.read_image({str(tmp_path / "scan.png")!r}),
    lambda: ec.effective_conductivity(ellipse, props, "fem"),
    lambda: ec.effective_conductivity(cell.to_image(8), props, solver="multigrid"),
):
    try:
        call()
    except (ImportError, ec.InputError) as error:
        print(str(error).partition('pip install ".[')[2].partition("]")[0])
"""
    assert run(program).split() == ["2.4"] * 4 + ["network", "plot", "image", "mesh", "fast"]


@pytest.mark.parametrize("method", ["auto", "collocation"])
def test_an_option_that_is_none_is_not_given(method):
    result = ec.effective_conductivity(ARRAY, PROPS, method, resolution=None, mesh_size=None)
    assert result.method == "collocation"


@pytest.mark.parametrize(
    ("props", "options", "message"),
    [
        (PROPS, {"progress": "no"}, "progress must be True or False"),
        (PROPS, {"resolutoin": None}, "Did you mean 'resolution'"),
        (PROPS, {"radius": 1e-6}, "Give it to the geometry"),
        ({**PROPS, "interface_resistance": 1}, {}, "would be ignored"),
        ({**PROPS, "matrix": 10**400}, {}, "finite number"),
        ({**PROPS, "matrix": ARRAY}, {}, "not this Cell"),
    ],
)
def test_misplaced_arguments_are_named(props, options, message):
    with pytest.raises(ec.InputError, match=message):
        ec.effective_conductivity(ARRAY, props, **options)


@pytest.mark.parametrize("method", ["fem", "network"])
@pytest.mark.parametrize("t", [1e-3, 1e-5, 1e-7])
@pytest.mark.parametrize("step", [1, -1])
def test_the_error_covers_the_rounding_of_a_thin_layer(method, t, step):
    cell = ec.laminate([("wall", 1), ("film", t)][::step])
    across = ec.effective_conductivity(cell, {"wall": 1, "film": t}, method, direction=0)
    assert abs(across.value - (1 + t) / 2) <= across.error <= 1e-13 + 1e-14 / t
    along = ec.api.solve_quietly(cell, {"wall": 1, "film": 1 / t}, method, direction=1)
    assert abs(along.value - 2 / (1 + t)) <= along.error


def test_a_tolerance_below_the_rounding_of_a_layer_warns():
    cell = ec.laminate([("wall", 1), ("film", 1e-7)])
    with pytest.warns(ec.ConvergenceWarning, match="thin layer"):
        ec.effective_conductivity(cell, {"wall": 1, "film": 1e-7}, tol=1e-10)
