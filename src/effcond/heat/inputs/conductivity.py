"""A conductivity whose entries and orientation vary from point to point."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from effcond.errors import InputError
from effcond.geometry.directions import unit_axis
from effcond.heat.inputs.sweeps import tabulated
from effcond.heat.inputs.values import Scalar, State, Value
from effcond.properties.conductivity import Uniaxial, conductivity_of, uniaxial_tensors
from effcond.properties.curves import is_swept
from effcond.properties.solved import Section, is_solved, no_axis_for_section
from effcond.support import checks, units
from effcond.support.types import Array


class Conductivity:
    """Gives numbers (n,) or tensors (n, dim, dim) at n points; n is 1 if they are all alike."""

    section = False  # whether it is a 2-D result that holds only in its own plane

    def __init__(self, given: Any, orientation: Any, allowed: Sequence[str] = "xtT") -> None:
        if is_solved(given):
            given = conductivity_of("the conductivity", given)
        self.section = isinstance(given, Section)
        if is_swept(given):
            given, self.section = tabulated(given)
        self.uniaxial = given if isinstance(given, Uniaxial) else None
        if self.uniaxial:
            units.require("the conductivity", given._dimension, units.THERMAL_CONDUCTIVITY)
            for name in ("along", "across"):
                label = f"the conductivity {name} the axis"
                Scalar(getattr(given, name), label, allowed, sign="positive")
            given = [given.along, given.across]
        self.value = Value(given, "the conductivity", allowed, units.THERMAL_CONDUCTIVITY)
        if isinstance(orientation, str):
            orientation = unit_axis(orientation)
        self.orientation = None if orientation is None else Value(orientation, "orientation", "x")
        self.depends = self.value.depends | (
            self.orientation.depends if self.orientation else set()
        )
        if not self.value.depends:
            self._checked(State(np.zeros((1, 3)), 0.0, np.zeros(1)))

    def __call__(self, state: State) -> Array:
        return self._in_mesh(self._checked(state), state)

    def raw(self, state: State) -> Array:
        """The same, with no test of the numbers."""
        return self._in_mesh(self.value.raw(state), state)

    def _checked(self, state: State) -> Array:
        """The values in the material's own axes."""
        k = self.value.raw(state)
        if k.shape[1:] not in ((), (2,), (3,), (2, 2), (3, 3)):
            raise InputError(
                "the conductivity must be a number, 2 or 3 principal values, or a 2×2 or 3×3 "
                f"tensor at each point, not of shape {k.shape[1:]}"
            )
        hint = " (solve a result in all directions, and from between plates pass its diagonal)"
        self.value.demand(np.isfinite(k), "finite" + hint * (k.ndim == 3), k, state)
        if k.ndim < 3:
            self.value.demand(k > 0, "positive (leave pores out of the mesh)", k, state)
            return k
        unit = k / (np.abs(k).max() or 1.0)
        self.value.demand(abs(unit - unit.swapaxes(1, 2)) <= 1e-9, "symmetric", k, state)
        self.value.demand(_definite(unit), "positive in every direction", k, state)
        return k

    def _in_mesh(self, k: Array, state: State) -> Array:
        dim = state.x.shape[1]
        if k.ndim == 1:
            return k
        if self.uniaxial:
            return _in_plane(uniaxial_tensors(k[:, 0], k[:, 1], self._axes(state)), dim)
        if self.section and (dim == 3 or self.orientation or state.orientation is not None):
            raise no_axis_for_section("the conductivity")
        if k.shape[1] < dim:
            raise InputError("the conductivity is 2-D, but the mesh is 3-D: add its z entries")
        if k.ndim == 2:
            k = k[:, :, None] * np.eye(k.shape[1])
        of_mesh = state.orientation is not None and not state.from_shapes
        if self.orientation is None and (not of_mesh or _isotropic(k[:, :dim, :dim])):
            return _in_plane(k, dim)
        turn = self._turn(state)
        if turn.ndim == 2:
            raise InputError(
                "orientation holds vectors, which cannot turn a tensor: make the conductivity "
                "Uniaxial(along, across), or give rotation matrices"
            )
        if k.shape[1] < turn.shape[1]:
            raise InputError("orientation is a 3×3 rotation, but the conductivity has no z entries")
        return _in_plane(turn @ _in_plane(k, turn.shape[1]) @ turn.swapaxes(1, 2), dim)

    def _axes(self, state: State) -> Array:
        assert self.uniaxial is not None
        if self.uniaxial.axis is not None:
            return np.array([self.uniaxial.axis])
        if self.orientation is not None or state.orientation is not None:
            turn = self._turn(state)
            return turn if turn.ndim == 2 else turn[:, :, 0]
        if state.x.shape[1] == 3:
            raise InputError(
                "the conductivity is Uniaxial, but nothing gives its axis in 3-D: pass "
                'Uniaxial(..., axis="x") or Material(..., orientation=), or give the Mesh one'
            )
        return np.array([[0.0, 0.0, 1.0]])

    def _turn(self, state: State) -> Array:
        """Unit vectors (n, d), or rotations (n, d, d) whose columns are the material's axes."""
        if self.orientation is None:
            return _of_mesh(state)
        turn, dim = self.orientation(state), state.x.shape[1]
        if turn.shape[1:] not in ((dim,), (3,), (dim, dim), (3, 3)):
            raise InputError(
                f"orientation must be a vector of {dim} numbers or a {dim}×{dim} rotation at each "
                f"point, not of shape {turn.shape[1:]}"
            )
        if turn.ndim == 3:
            defect = np.abs(turn @ turn.swapaxes(1, 2) - np.eye(turn.shape[1]))
            self.orientation.demand(defect <= 1e-4, "a rotation", turn, state)
            return turn
        length = np.linalg.norm(turn, axis=1, keepdims=True)
        self.orientation.demand(length > 0, "a direction", turn, state)
        return turn / length


def _of_mesh(state: State) -> Array:
    """The mesh's orientation, as unit vectors or rotations. It serves where a material has none."""
    turn = state.orientation
    assert turn is not None
    for point in np.flatnonzero(~turn.reshape(len(turn), -1).any(axis=1))[:1]:
        raise InputError(
            f"the mesh's orientation is zero at x={checks.shown(state.x[point])}, where the "
            "conductivity is anisotropic: give those cells a direction, or a material of their own"
        )
    return turn if turn.ndim == 3 else turn / np.linalg.norm(turn, axis=1, keepdims=True)


def _isotropic(k: Array) -> bool:
    return bool((k == k[:, :1, :1] * np.eye(k.shape[1])).all())


def heat_flux(k: Array, gradient: Array) -> Array:
    """-k ∇T, (n, dim), for numbers or tensors k."""
    if k.ndim == 1:
        return -k[:, None] * gradient
    return -np.einsum("...ij,...j->...i", k, gradient)


def _in_plane(k: Array, dim: int) -> Array:
    """The part that acts where nothing varies along z, as in a long prism.

    A thin plate, whose faces stop the flow along z, would conduct less by the share `coupling`.
    So little as a random cell's tensor has may pass; more needs the user's word.
    """
    if k.shape[1] > dim:
        diagonal = k.diagonal(axis1=1, axis2=2)
        coupling = (k[:, :dim, dim] / diagonal[:, :dim]) * (k[:, :dim, dim] / diagonal[:, dim:])
        if coupling.max() > 0.01:
            raise InputError(
                "the conductivity couples z with the plane of a 2-D mesh: make z one of its "
                "principal axes, pass k[:2, :2] for a long prism, or use a 3-D mesh"
            )
    return k[:, :dim, :dim]


def _definite(k: Array) -> Array:
    """Whether symmetric tensors are positive definite, by Sylvester's criterion."""
    positive = (k[:, 0, 0] > 0) & (k[:, 0, 0] * k[:, 1, 1] > k[:, 0, 1] ** 2)
    if k.shape[1] == 3:
        positive &= (np.cross(k[:, 0], k[:, 1]) * k[:, 2]).sum(axis=1) > 0
    return positive
