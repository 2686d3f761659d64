"""Converged values from independent solvers, which "fem" must match at its default tolerance.

The matrix has conductivity 1. Each value is text, and is good to its last digit.
"""

import math

import pytest

import effcond as ec


def plain(cell, ratios, values):
    pairs = zip(ratios, values.split(), strict=True)
    return [(cell, {"matrix": 1, "inclusion": ratio}, value) for ratio, value in pairs]


def resistive(diameter, ratio, resistance, value):
    props = ec.Properties({"matrix": 1, "inclusion": ratio}, resistance)
    return ec.square_array(math.pi * diameter**2 / 4, pitch=1), props, value


OUTER = ec.square_array(0.6).inclusions[0]
COATED = ec.Cell((1, 1), [OUTER, ec.Circle(OUTER.center, 0.9 * OUTER.radius, "core")])
CASES = [
    *plain(ec.square_array(0.5), [10], "2.415467380187"),
    *plain(ec.square_array(0.75), [2, 10, 50], "1.676699874832 4.944265912616 9.535506104395"),
    *plain(ec.square_array(0.78), [2, 10, 50], "1.715422216539 5.803734403646 16.310275780041"),
    *plain(ec.square_array(0.785), [2, 10, 50], "1.722032795108 6.004253648878 20.484906769"),
    *plain(ec.square_array(math.pi / 4), [2, 10, 50], "1.722561240696 6.021578410562 21.1252970"),
    *plain(ec.square_array(0.785), [1e4], "133.0739"),
    *plain(ec.hexagonal_array(0.6), [10, 0], "2.937551072002 0.248342952764"),
    *plain(ec.hexagonal_array(0.8), [50], "8.260012677454"),
    *plain(ec.hexagonal_array(0.9), [50], "23.3966406"),
    *plain(ec.rectangular_array(0.4, 1.5), [20], "1.873094125223"),
    *plain(ec.rectangular_array(0.4, 1 / 1.5), [20], "2.753223120753"),
    (COATED, {"matrix": 1, "inclusion": 0.1, "core": 100}, "0.965840673492"),
    resistive(0.5, 10, 0.05, "1.236464131329"),
    resistive(0.9, 10, 5, "0.286239594575"),
    resistive(0.5, 0.5, 0.1, "0.850382272819"),
    resistive(0.9, 0.5, 10, "0.238672133122"),
    resistive(0.5, 10, 0.025, "1.301275370678"),
    resistive(0.9, 1, 4.5, "0.287989602269"),
    resistive(0.9, 10, 2.25, "0.387762226938"),
    resistive(0.99, 10, 4.95, "0.169704950021"),
    *plain(ec.cubic_array(0.1), [0, 10, 100], "0.857112 1.243339 1.322682"),
    *plain(ec.cubic_array(0.3), [0, 10, 100], "0.60566 1.88774 2.27457"),
    *plain(ec.cubic_array(0.4), [0, 10, 100], "0.490 2.364 3.133"),
    *plain(ec.cubic_array(0.5), [0, 10, 100], "0.374 3.145 5.349"),
]


@pytest.mark.parametrize(("cell", "props", "value"), CASES, ids=[case[2] for case in CASES])
def test_fem_agrees_within_its_error(cell, props, value):
    result = ec.effective_conductivity(cell, props, "fem", direction="x")
    assert abs(result.value - float(value)) <= result.error + 0.5 * 10.0 ** -len(
        value.split(".")[1]
    )
