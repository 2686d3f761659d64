"""A split mesh draws the same shape, has no hanging node, and holds the same fields."""

import numpy as np
import pytest

import effcond as ec
from effcond.geometry.blocks import volumes
from effcond.meshing.splitting import Edges


def cut_into(kind, pieces, mesh):
    cells = [(kind, mesh.blocks[0].nodes[:, pieces].reshape(-1, len(pieces[0])))]
    return ec.Mesh(mesh.points, cells, boundaries={"xmin": np.flatnonzero(mesh.points[:, 0] == 0)})


SQUARE, CUBE = ec.rectangle_mesh((1, 0.7), 2, order=1), ec.box_mesh((1, 0.7, 2), 2, order=1)
QUADS = SQUARE.blocks[0].nodes
KUHN = [[0, 1, 2, 6], [0, 2, 3, 6], [0, 3, 7, 6], [0, 7, 4, 6], [0, 4, 5, 6], [0, 5, 1, 6]]
MESHES = {
    "disc": ec.disc_mesh(1, 2),
    "collapsed": ec.sector_mesh(1, 270, (2, 3)),
    "bent bricks": ec.box_mesh(1, (2, 1, 1)).mapped(lambda x: x + 0.1 * x[:, ::-1] ** 2),
    "triangles": cut_into("triangle", [[0, 1, 2], [0, 2, 3]], SQUARE),
    "tetrahedra": cut_into("tetra", KUHN, CUBE),
    "wedges": cut_into("wedge", [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]], CUBE),
    "mixed": ec.Mesh(
        SQUARE.points,
        [("quad", QUADS[1:], 1), ("triangle", QUADS[0][[[0, 1, 2], [0, 2, 3]]])],
        ["a", "b"],
    ),
}


def measures(mesh):
    parts = [mesh.blocks, mesh.surface, *mesh.boundaries.values()]
    return [sum(volumes(mesh.points, block).sum() for block in part) for part in parts]


@pytest.mark.parametrize("name", MESHES)
def test_random_cuts_keep_the_shape_and_join_up(name):
    mesh, rng = MESHES[name], np.random.default_rng(1)
    for _ in range(3):
        edges = Edges(mesh)
        split = edges.split(rng.random(edges.count) < 0.3)
        np.testing.assert_allclose(split.interpolation @ mesh.points, split.mesh.points, atol=1e-14)
        mesh = split.mesh
    assert mesh.cell_count >= 2 * MESHES[name].cell_count
    # A hanging node would add to the outer surface. Curves are measured by quadrature.
    assert measures(mesh) == pytest.approx(measures(MESHES[name]), rel=1e-4)
    assert mesh.volume_fractions.keys() == MESHES[name].volume_fractions.keys()
    assert len(np.unique(mesh.points.round(9), axis=0)) == len(mesh.points)
    ec.Mesh(mesh.points, mesh.blocks, mesh.phases)  # refuses tangled cells
