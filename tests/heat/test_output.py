"""Pictures, files, pickles and the examples."""

import runpy
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest

import effcond as ec
from effcond import heat

EXAMPLES = Path(__file__).parents[2] / "examples" / "heat"


@pytest.fixture(params=[ec.rectangle_mesh, ec.box_mesh])
def history(request):
    material = heat.Material(heat.Table([0, 9], [1, 2], of="T"), heat_capacity=1)
    mesh = request.param(1, 2).with_regions(lambda x: np.where(x[:, 1] < 0.5, "a", "b"))
    problem = heat.Problem(mesh, material, heat.Temperature("xmin", 9))
    return problem.transient(0, 0.2, 0.1)


@pytest.fixture
def pyplot():
    module = pytest.importorskip("matplotlib.pyplot")
    yield module
    module.close("all")


def test_a_solution_reads_back(history, tmp_path):
    history[-1].write(tmp_path / "part.vtu")
    data = meshio.read(tmp_path / "part.vtu").point_data
    assert np.array_equal(data["temperature"], history[-1].temperature)
    assert np.array_equal(data["flux"][:, :2], history[-1].flux[:, :2])


def test_a_history_reads_back(history, tmp_path):
    history.write(tmp_path / "part.xdmf")
    with meshio.xdmf.TimeSeriesReader(tmp_path / "part.xdmf") as reader:
        reader.read_points_cells()
        steps = [reader.read_data(i) for i in range(reader.num_steps)]
    assert [time for time, _, _ in steps] == history.times.tolist()
    assert np.array_equal([data["temperature"] for _, data, _ in steps], history.temperature)
    assert all(
        np.array_equal(cells["phase"][0], history.mesh.blocks[0].region) for *_, cells in steps
    )


def test_isotherms_are_drawn_on_the_given_axes(history, pyplot):
    _, ax = pyplot.subplots()
    assert history[-1].plot(ax) is ax
    assert ax.collections


def disc_is_symmetric(names):
    assert names["solution"].at(names["rim"][50]) == pytest.approx(0.5, abs=1e-9)


def lower_layers_stay_warm_longer(names):
    assert (np.diff(names["seconds_above"][:, 0]) < 0).all()
    assert (names["seconds_above"][:, names["levels"] == 340] > 0.5).all()


def the_leading_edge_is_coolest(names):
    assert names["interface"][names["epoxy"][-1].argmin(), 0] < 0.2 * names["CHORD"]
    assert 100 < names["exposure"] < names["history"].times[-1]


def the_bracket_is_in_balance(names):
    flow = names["solution"].heat_flow
    assert flow("outer") == pytest.approx(-flow("start"))
    assert len((EXAMPLES / "fibers_to_part.py").read_text(encoding="utf-8").splitlines()) <= 20


@pytest.mark.parametrize(
    "name, check",
    [
        ("disc", disc_is_symmetric),
        ("tape_laying", lower_layers_stay_warm_longer),
        ("propeller_blade", the_leading_edge_is_coolest),
        ("fibers_to_part", the_bracket_is_in_balance),
    ],
)
def test_example(name, check, pyplot, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name, str(tmp_path)])
    check(runpy.run_path(str(EXAMPLES / f"{name}.py")))
    assert (tmp_path / f"{name}.png").stat().st_size > 10_000
