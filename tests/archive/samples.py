"""One value of each kind that `ec.save` takes. Run as a script, it writes a file to keep."""

import dataclasses
import math
import pickle
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import effcond as ec
from effcond import heat
from effcond.geometry.builders.lattices import Foam, MinimalSurface
from effcond.geometry.triangles import Triangles

PROPS = {"matrix": 1.0, "inclusion": 10.0}


def fragile(fraction, file):
    return ec.effective_conductivity(ec.square_array(fraction), PROPS)


def parts():
    ramp = heat.Table([0, 1], [300, 400], of="t")
    conditions = [
        heat.Temperature("xmin", ramp),
        heat.Flux("ymin", 2),
        heat.Convection("xmax", 1, 300),
        heat.Radiation("ymax", 0.01, 300),
    ]
    resin = heat.Material((1, 2), heat_capacity=1, reaction=heat.Reaction(0.5, heat=3))
    mesh = ec.rectangle_mesh(1, 1)
    graded = heat.Problem(mesh, heat.Material(lambda x: 1 + x[:, 0]), conditions[:3])
    plain = heat.Problem(mesh, heat.Material(1, heat_capacity=1), conditions[2])
    return {
        "history": heat.Problem(mesh, resin, conditions).transient(300, 1, 0.5),
        "chosen steps": plain.transient(310, 1, 1, tol=0.1),
        "solution without its problem": pickle.loads(pickle.dumps(graded.steady())),
    }


def samples():
    ramp = np.arange(48).reshape(4, 4, 3)
    gray = ec.Image(ramp * 5, spacing=(1e-6, 2e-6, 3e-6), periodic=True)
    cell = ec.Cell((1, 1), [ec.Circle((0.5, 0.5), 0.3, phase=7)], background="résine <1>")
    stripes = ec.Image(np.indices((8, 8)).sum(axis=0) // 3 % 2)
    mesh = ec.square_array(0.3).to_mesh(0.5)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sweep = ec.sweep(fragile, {"fraction": [0.2, 0.9], "file": [Path("a/b.tif")]})
        subvolumes = ec.subvolumes(np.random.default_rng(0).random((32, 32)) < 0.5, {0: 1, 1: 2})
    failure = dataclasses.replace(sweep.failures[0], traceback="in fragile")  # it named folders
    sweep = dataclasses.replace(sweep, failures=(failure,))
    x, y = np.indices((24, 24)) % 12 - 5.5
    noise = np.random.default_rng(0).normal(0, 0.02, x.shape)
    fibers = ec.find_fibers(np.tanh(4 - np.hypot(x, y)) + noise, 4)
    flat = [
        ec.Circle((0.2, 0.8), 0.1),
        ec.Ellipse((0.5, 0.5), (0.3, 0.1), degrees=20),
        ec.Rectangle((0.2, 0.2), (0.1, 0.2), degrees=10),
        ec.Polygon([(0.7, 0.7), (0.9, 0.7), (0.8, 0.9)], phase="chip"),
    ]
    turn = [[0.6, -0.8, 0], [0.8, 0.6, 0], [0, 0, 1]]
    solid = [
        ec.Sphere((0.2, 0.2, 0.2), 0.1),
        ec.Box((0.5, 0.5, 0.5), (0.1, 0.2, 0.3), rotation=turn),
        ec.Ellipsoid((0.8, 0.8, 0.2), (0.1, 0.05, 0.15), rotation=turn),
        ec.Cylinder((0.1, 0.8, 0.6), (0.3, 0.9, 0.9), 0.05),
    ]
    faces = np.array([[0, 2, 1], [0, 1, 3], [1, 2, 3], [2, 0, 3]])
    tetrahedron = Triangles(np.eye(4, 3, -1), faces, oriented=True)
    return parts() | {
        "2-D cell": ec.Cell((1, 1), flat, periodic=False),
        "3-D cell": ec.Cell(1, solid),
        "bond line": ec.Cell(1, solid, periodic=(True, True, False)),
        "powder": ec.Powder(20e-6, d90=50e-6),
        "gyroid": ec.Implicit(MinimalSurface("gyroid", False, 1.0, 0.3), (1, 1, 1)),
        "foam": ec.Implicit(Foam(np.zeros((1, 3)), True, 1.0, 0.1), (1, 1, 1)),
        "weave": ec.weave(pitch=1, yarn_width=0.9, yarn_thickness=0.2),
        "surface": ec.Implicit(tetrahedron, (1, 2, 3), periodic=False, orientation=(0, 0, 1)),
        "gray image": gray,
        "segmented image": gray.segment(classes=3),
        "smooth image": gray.segment(100).smooth(),
        "axes of shapes": ec.Cell(1, [ec.Cylinder((0, 0, 0), (0, 1, 1), 0.3)]).to_image(5),
        "oriented mesh": ec.Mesh(np.eye(3, 2), [("triangle", [[0, 1, 2]])], orientation=[[3, 4]]),
        "image of names": cell.to_image((8, 8)),
        "map of conductivities": ec.Image.from_conductivity(ramp / 7),
        "oriented image": ec.Image(ramp % 2, orientation=np.ones((4, 4, 3, 3))),
        "periodic mesh": mesh,
        "part": ec.box_mesh((1, 2, 3), (1, 1, 2)),
        "properties": ec.Properties(
            {0: 0, "a": (1, 2, 3), "b": [[2, 1], [1, 2]], "c": ec.Uniaxial(9, 1, axis=(1, 1, 3))},
            interface_resistance={(0, "a"): math.inf, ("b", "c"): 1e-6},
        ),
        "bounds": ec.effective_conductivity(ec.square_array(0.5), PROPS, "bounds", tol=1e-2),
        "elements of bounds": ec.effective_conductivity(
            ec.square_array(0.3), PROPS, "bounds", tol=1e-2, fields=True
        ).field,
        "fields on a grid": ec.effective_conductivity(stripes, {0: 0, 1: 2}, fields=True),
        "fields on a mesh": ec.effective_conductivity(mesh, PROPS, direction="y", fields=True),
        "estimate": ec.inverse.volume_fraction(2.0, PROPS, uncertainty=0.1),
        "fit": ec.inverse.fit(lambda a: [a, 2 * a], [1, 2.1], {"a": 2}, uncertainty=0.1),
        "off-axis fit": ec.models.fit_off_axis([0, 30, 90], [9, 3, 1]),
        "sensitivities": ec.sensitivities(ec.square_array(0.5), PROPS),
        "section": ec.Properties(
            {0: ec.effective_conductivity(ec.rectangular_array(0.3, 2), PROPS)}
        ),
        "currents": ec.resistor_network(stripes, {0: 0, 1: 2}).solve(),
        "sweep": sweep,
        "ensemble": ec.ensemble(partial(ec.random_fibers, 0.3, 4), PROPS, n=2),
        "propagation": ec.propagate(lambda a: a * a, {"a": (1, 0.1)}, n=8),
        "subvolumes": subvolumes,
        "fibers": fibers,
        "tortuosity": ec.tortuosity(ec.Image(ramp % 5 > 0), 1),
    }


if __name__ == "__main__":
    ec.save(sys.argv[1], samples())
