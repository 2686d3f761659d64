"""Links that are looked up by their pair of phases, against the formula."""

import dataclasses

import numpy as np
import pytest

import effcond as ec
from effcond.grid.clusters import Clusters, percolating
from effcond.grid.voxels import voxel_network
from effcond.linalg.lattice import MOST_PHASES, PhaseLinks
from effcond.properties import PhaseTable
from effcond.support.threads import ThreadPool


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("phases", [2, 3, MOST_PHASES])
def test_each_link_is_two_half_voxels_in_series(phases, periodic):
    labels = np.random.default_rng(0).integers(phases, size=(13, 12, 11))
    image, k = ec.Image(labels, periodic=periodic), np.arange(phases) ** 2.0
    network = voxel_network(image, PhaseTable.of(image, dict(enumerate(k))))
    assert isinstance(network.fill, PhaseLinks)
    with np.errstate(divide="ignore"):
        halves = 0.5 / k[labels]
    for axis in range(3):
        lines = np.moveaxis(halves, axis, 0)
        padded = np.pad(lines, [(1, 1), (0, 0), (0, 0)], "wrap" if periodic else "constant")
        expected = np.moveaxis(1 / (padded[:-1] + padded[1:]), 0, axis)
        np.testing.assert_allclose(network.unit * network.links(axis), expected, rtol=1e-14)
        np.testing.assert_array_equal(network.links(axis, bool), expected > 0)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("fraction", [0.25, 0.33, 0.6])
def test_a_column_decides_percolation_as_the_whole_does(fraction, periodic):
    labels = np.random.default_rng(0).random((27, 25, 24)) < fraction
    labels[:, 12] = False
    image = ec.Image(labels, periodic=periodic)
    coded = voxel_network(image, PhaseTable.of(image, {0: 0, 1: 1}))
    with ThreadPool() as pool:
        expected = Clusters.of(coded, pool).carrying.any(axis=1).tolist()
        for network in coded, dataclasses.replace(coded, fill=coded.fill.__call__):
            assert [bool(percolating(network, (axis,), pool)) for axis in range(3)] == expected
