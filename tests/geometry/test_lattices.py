"""Minimal surfaces and foams."""

import pickle

import numpy as np
import pytest
from scipy.stats import qmc

import effcond as ec

SOLID = {"matrix": 0, "inclusion": 1}


@pytest.mark.parametrize(
    ("build", "fraction"),
    [
        (lambda f: ec.tpms("gyroid", f, pitch=2e-3), 0.2),
        (lambda f: ec.tpms("primitive", f, sheet=True), 0.3),
        (lambda f: ec.tpms("diamond", f), 0.7),
        (lambda f: ec.foam(f, cells=3, seed=1, size=5.0), 0.4),
        (lambda f: ec.weave(pitch=1, yarn_width=0.9, yarn_thickness=0.1, fill=f), 0.8),
    ],
)
def test_the_fraction_is_met_and_survives_saving(build, fraction, tmp_path):
    solid = build(fraction)
    points = (qmc.Sobol(3, seed=0).random(1 << 17) * solid.size).T
    assert (solid.function(*points) < 0).mean() == pytest.approx(fraction, rel=0.005)
    ec.save(tmp_path / "solid.ec", solid)
    for copy in (ec.load(tmp_path / "solid.ec"), pickle.loads(pickle.dumps(solid))):
        np.testing.assert_array_equal(copy.to_image(9).labels, solid.to_image(9).labels)
        np.testing.assert_array_equal(copy.to_image(9).orientation, solid.to_image(9).orientation)


def test_thin_walls_conduct_two_thirds_of_their_share():
    result = ec.effective_conductivity(ec.tpms("primitive", 0.1, sheet=True), SOLID, tol=0.1)
    assert result.value / 0.1 == pytest.approx(2 / 3, rel=0.03)


def test_kelvins_struts_are_round():
    """The strut from (1/2, 1/4, 0) to (1/2, 0, 1/4) is an edge of the cell around the origin."""
    function = ec.foam(0.3).function
    angles = np.linspace(0, 2 * np.pi, 17)
    ring = np.array([np.cos(angles), *[np.sin(angles) / 2**0.5] * 2])
    values = function(*(np.array([[0.5], [0.125], [0.125]]) + 0.05 * ring))
    np.testing.assert_allclose(values + function.level, 0.05, atol=1e-6)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ec.tpms("giroid", 0.2), "Did you mean 'gyroid'"),
        (lambda: ec.tpms("gyroid", 20), "fraction must be at most"),
        (lambda: ec.foam(0.1, cells=0), "cells must be at least 1"),
        (lambda: ec.weave(pitch=1, yarn_width=0.7, yarn_thickness=0.1, fill=0.8), "yarn_width"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(ec.InputError, match=message):
        build()
