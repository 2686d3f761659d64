"""The heat flux at points, at nodes and through facets."""

from collections.abc import Iterable, Iterator

import numpy as np

from effcond.geometry.blocks import Block, by_block, cell_numbers, cofactors, jacobians, measures
from effcond.geometry.mesh import Mesh
from effcond.heat.equations.body import Body
from effcond.heat.equations.terms import Instant
from effcond.heat.inputs.conductivity import heat_flux
from effcond.heat.inputs.values import State
from effcond.heat.material import Piecewise
from effcond.support.types import Array


def flux_in(body: Body, cells: Block, numbers: Array, xi: Array, instant: Instant) -> Array:
    """-k ∇T, (m, dim), in each of m cells at its reference point; one point may serve all.

    The cells have these `numbers` in the mesh.
    """
    element, (T, t, alpha) = cells.element, instant
    # At a node itself a collapsed cell has no gradient, and a winding may have no direction.
    xi = xi + 1e-9 * (element.nodes.mean(axis=0) - xi)
    shape, gradient = element.shape(xi)[:, None], element.gradient(xi)
    x, values = body.mesh.points[cells.nodes], T[cells.nodes][:, None]
    jacobian = ((x - x[:, :1]).swapaxes(1, 2) @ gradient).transpose(1, 2, 0)
    reference = ((values - values[..., :1]) @ gradient)[:, 0]
    slope = np.einsum("iam,ma->mi", cofactors(jacobian) / measures(jacobian), reference)
    state = State((shape @ x)[:, 0], t, (shape * values).sum(axis=2)[:, 0], body.absolute_zero)
    if (given := body.mesh.orientation) is not None:
        state = state._replace(orientation=given[numbers], from_shapes=body.mesh._from_shapes)
    if alpha is not None:
        state = state._replace(alpha=body.volume.conversion_in(alpha, cells, numbers, xi))
    each = Piecewise(body.mesh, body.materials, cells.region)
    return heat_flux(each(lambda material, state: material._conductivity.raw(state), state), slope)


def cell_fluxes(body: Body, instant: Instant) -> Iterator[Array]:
    """For each block, the flux (m, n, dim) in each of its cells at each of the cell's nodes."""
    for block, numbers in zip(body.mesh.blocks, cell_numbers(body.mesh.blocks), strict=True):
        at_nodes = [flux_in(body, block, numbers, xi[None], instant) for xi in block.element.nodes]
        yield np.stack(at_nodes, axis=1)


def nodal_flux(mesh: Mesh, fluxes: Iterable[Array]) -> Array:
    """The mean, at each node, of the `cell_fluxes` around it."""
    total, count = np.zeros(mesh.points.shape), np.zeros(len(mesh.points))
    for block, flux in zip(mesh.blocks, fluxes, strict=True):
        np.add.at(total, block.nodes, flux)
        np.add.at(count, block.nodes, 1)
    return total / np.maximum(count, 1)[:, None]


def facet_flows(body: Body, facets: Block, instant: Instant) -> Array:
    """∫ v q·n, (m, n), for each node's v on each of the surface's `facets`, from its own cell."""
    flux = np.zeros((*facets.nodes.shape, body.mesh.dim))
    numbers = body.surface.cell[facets.region]
    for rows, cells in by_block(body.mesh.blocks, numbers):
        for i, nodes in enumerate(facets.nodes[rows].T):
            xi = cells.element.nodes[(cells.nodes == nodes[:, None]).argmax(axis=1)]
            flux[rows, i] = flux_in(body, cells, numbers[rows], xi, instant)
    xi, weights = facets.element.quadrature()
    shape = facets.element.shape(xi)
    along = jacobians(body.mesh.points, facets.nodes, facets.element.gradient(xi))
    if body.mesh.dim == 2:
        normal = np.array([along[1, 0], -along[0, 0]])
    else:
        normal = np.cross(along[:, 0], along[:, 1], axis=0)
    return (np.einsum("imq,mqi->mq", normal, shape @ flux) * weights) @ shape
