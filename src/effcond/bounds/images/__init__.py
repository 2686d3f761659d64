"""Bounds for the geometry that an image's voxels draw.

Linear elements on the voxels' corners bound the conductivity from above, and conserved currents
through their faces from below. Each bound is the value of an admissible field, so it holds however
far the iteration behind that field has got.
"""

from __future__ import annotations

import math

import numpy as np

from effcond.bounds.cells.bracket import ROUNDING, error_of
from effcond.bounds.images.currents import Faces, least_dissipation
from effcond.fem import images as elements
from effcond.fem.images import off_axis_anisotropy
from effcond.geometry.image import Image
from effcond.grid.solver_choice import settle_solver
from effcond.grid.voxels import conductivity_scale
from effcond.linalg.cg import dot
from effcond.properties import PhaseTable
from effcond.request import Answer, Request
from effcond.result import Result, meets
from effcond.support import checks, memory
from effcond.support.types import Array

# At the lower bound's peak, for each voxel, and more for tensors off the axes. The elements and
# the network's solver check their own.
_BYTES, _OFF_AXES_BYTES = 280, 420
_TREE_BYTES = 1_600  # without compiled code
_MOST_ANISOTROPIC = 1e10


def objection(image: Image, properties: PhaseTable) -> str | None:
    """Why an image cannot be bounded, or None."""
    if image.is_smooth:
        return "a guarantee needs exact shapes, and the surfaces of a smooth image are estimated"
    if off_axis_anisotropy(properties) > _MOST_ANISOTROPIC:
        return "with a tensor off the axes, each phase must conduct in all directions or in none"
    return None


def solve_image(request: Request[Image], refine: int) -> Result:
    """Bracket an image, each voxel divided `refine` times along each axis. `tol` is the solves'."""
    request = request.but(
        geometry=_refined(request.geometry, request.properties, checks.count("refine", refine))
    )
    above = elements.solve_image(request)
    image, asked, dim = request.geometry, list(request.directions), request.geometry.dim
    solved = np.ix_(asked, asked) if image.periodic else (asked, asked)
    lower, upper = np.full((2, dim, dim), np.nan)
    below, converged, iterations = _lower(request)
    blocked = above.tensor.diagonal() == 0
    below[blocked] = below[:, blocked] = 0
    lower[solved], upper[solved] = below[solved], above.tensor[solved]
    diagonal = np.diag_indices(dim)
    lower[diagonal] *= 1 - ROUNDING * off_axis_anisotropy(request.properties)
    upper[diagonal] += above.rounding

    info = {
        "bounds": {j: (float(lower[j, j]), float(upper[j, j])) for j in asked},
        "unknowns": above.info["unknowns"] + math.prod(image.shape),
        "iterations": above.info["iterations"] + iterations,
    }
    answer = Answer(
        (lower + upper) / 2,
        error_of(lower, upper),
        info,
        advice="The bounds hold, but a solve ended early, so they are wider than necessary.",
        converged=converged and meets(above.tensor, above.error, request.tol),
        field=above.field,
    )
    return request.result("bounds", answer)


def _lower(request: Request[Image]) -> tuple[Array, bool, int]:
    """The lower tensor: twice the heat that crosses, less the dissipation."""
    image = request.geometry
    faces, lower = Faces(image, request.properties), np.zeros((image.dim,) * 2)
    converged, iterations = True, 0
    earlier: dict[int, tuple[Array, Array]] = {}  # flow and crossing
    for j in request.directions:
        found = least_dissipation(faces, j, request.tol, request.progress)
        converged, iterations = converged and found.converged, iterations + found.iterations
        # Any multiple of conserved currents is conserved; this one gives the best bound.
        best = found.crossing[j] and found.crossing[j] / dot(found.flow, found.drop)
        lower[j, j] = best * found.crossing[j]
        for i, (flow, crossing) in earlier.items():
            heat = crossing[j] + best * found.crossing[i]
            lower[i, j] = lower[j, i] = heat - best * dot(flow, found.drop)
        if image.periodic:
            earlier[j] = best * found.flow, best * found.crossing
        del found  # its memory is needed for the next
    return faces.network.unit * conductivity_scale(image) * lower, converged, iterations


def _refined(image: Image, properties: PhaseTable, times: int) -> Image:
    each = _BYTES if properties.axis_aligned else _BYTES + _OFF_AXES_BYTES
    if settle_solver(tuple(n * times for n in image.shape), "auto") != "multigrid":
        each += _TREE_BYTES
    memory.require(
        each * math.prod(image.shape) * float(times) ** image.dim,
        f"Bounding an image of shape {image.shape} with refine={times}",
        "Crop it, or lower refine." if times > 1 else "Crop it.",
    )
    if times == 1:
        return image
    source = np.ix_(*(np.arange(n * times) // times for n in image.shape))
    spacing = [h / times for h in image.voxel]
    if image.conductivity is not None:
        values = image.conductivity[source]
        return Image.from_conductivity(values, spacing=spacing, periodic=image.periodic)
    turns = None
    if properties.oriented.any() and image.orientation is not None:
        turns = image.orientation[source]
    return Image(image.index[source], spacing=spacing, periodic=image.periodic, orientation=turns)
