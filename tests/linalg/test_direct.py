"""Nested dissection is an order of all nodes, and a good one."""

import numpy as np
from scipy.sparse.linalg import splu

import effcond as ec
from effcond.elements.integrals import Integrals
from effcond.linalg.direct import nested_dissection


def test_nested_dissection_thins_the_factors():
    mesh = ec.rectangle_mesh((1, 1e-3), 40)
    matrix, order = Integrals(mesh.points, mesh.blocks).mass().tocsc(), nested_dissection(mesh)
    assert np.array_equal(np.sort(order), np.arange(len(mesh.points)))
    options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    ordered = splu(matrix[order][:, order].tocsc(), "NATURAL", **options)
    assert ordered.nnz < 1.1 * splu(matrix, "MMD_AT_PLUS_A", **options).nnz
