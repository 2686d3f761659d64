"""The listed resistors obey Kirchhoff's laws, and are the network that the method solves."""

import json
import pickle

import numpy as np
import pytest

import effcond as ec

CORNER = ec.Cell((3, 3), [ec.Circle((3, 0), 2.5)], periodic=False)
PROPS = {"matrix": 0.1, "inclusion": 1.0}


def test_the_matrix_gives_the_chapters_figure_8():
    net = ec.resistor_network(CORNER, PROPS, 3)
    matrix, x = net.matrix.toarray(), net.points[:, 0]
    temperatures, free = 1.0 * (x == 0), (x > 0) & (x < 3)
    temperatures[free] = np.linalg.solve(matrix[np.ix_(free, free)], -matrix[free] @ temperatures)
    assert temperatures[x == 1] == pytest.approx([0.24504964, 0.24066410, 0.36593267, 0.47016619])
    flow = net.solve()
    assert flow.temperatures == pytest.approx(temperatures)
    assert flow.value == pytest.approx(0.26144350)
    assert flow.currents[x[net.edges[:, 0]] == 0].sum() == pytest.approx(0.26144350)


def bodies():
    labels = np.random.default_rng(0).choice(3, (5, 4, 3), p=[0.2, 0.4, 0.4])
    voxels = ec.Properties({0: 0, 1: (1, 2, 3), 2: 30}, interface_resistance=1e-3)
    for periodic in (True, False):
        for part in (labels, labels[..., 0], labels[:1, :, :2]):
            spacing = (1e-3, 2e-3, 5e-3)[: part.ndim]
            yield ec.Image(part, spacing=spacing, periodic=periodic), voxels, None
        ball = ec.Cell((2, 3, 4), [ec.Sphere((0.4, 1.4, 2), 0.9)], periodic=periodic)
        yield ball, ec.Properties(PROPS, interface_resistance=0.5), (4, 5, 6)
        yield ec.Cell((2, 1), [ec.Circle((1, 0.5), 0.3)], periodic=periodic), PROPS, None


@pytest.mark.parametrize(("geometry", "props", "resolution"), list(bodies()))
def test_currents_balance_and_carry_the_conductivity(geometry, props, resolution):
    net, size = ec.resistor_network(geometry, props, resolution), np.array(geometry.size)
    first, second = net.edges.T
    for axis in range(geometry.dim):
        flow, x, n = net.solve(axis), net.points[:, axis], len(net.points)
        heat = flow.value * size.prod() / size[axis] ** 2
        outflow = np.bincount(first, flow.currents, n) - np.bincount(second, flow.currents, n)
        inner = geometry.periodic | ((x > 0) & (x < x.max()))
        assert abs(outflow[inner]).max() <= 1e-9 * heat
        crossing = flow.currents[net.wraps == axis] if geometry.periodic else outflow[x == 0]
        assert crossing.sum() == pytest.approx(heat, rel=1e-9)


def test_a_wall_of_pores_passes_nothing():
    flow = ec.resistor_network([[1, 1], [0, 0], [1, 1]], {0: 0, 1: 5}).solve()
    assert flow.value == 0 and not flow.currents.any() and np.isnan(flow.temperatures[2:4]).all()
    assert json.dumps(flow.to_dict(), allow_nan=False) and "k along x" in repr(flow)
    assert pickle.loads(pickle.dumps(flow)).network.to_dict() == flow.network.to_dict()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((CORNER.to_mesh(), PROPS), "takes a Cell"),
        ((CORNER, {"matrix": 1, "inclusion": [[2, 1], [1, 2]]}), "principal axes"),
        ((CORNER.to_image(4), PROPS, 3), "Leave it out"),
        ((CORNER, PROPS, 10**7), "coarser grid"),
    ],
)
def test_refusals(arguments, cause):
    with pytest.raises(ec.InputError, match=cause):
        ec.resistor_network(*arguments)


def test_the_pictures_have_a_line_for_each_resistor_in_the_plane():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    plane = ec.resistor_network(CORNER, PROPS, 3)
    solid = ec.resistor_network(ec.cubic_array(0.3), PROPS, 4)
    # No current runs within the two plates.
    for value, count in ((plane, 24), (plane.solve(), 18), (solid, 32)):
        ax = value.plot()
        assert len(ax.collections[-2].get_segments()) == count
        pyplot.close(ax.figure)
