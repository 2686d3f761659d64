"""The result for one scale, as the conductivity of a phase at the next."""

from typing import Protocol, TypeGuard

import numpy as np

from effcond.errors import InputError
from effcond.support import checks
from effcond.support.types import Array, Phase

# Entries that differ by less than their errors count as equal, up to this share. Larger errors are
# mostly shared by the entries, so a difference between them is still real.
MOST_NEGLECTED = 0.01


class Solved(Protocol):
    """What is read of a `Result` or an `Ensemble`, which lie in higher layers."""

    @property
    def value(self) -> float: ...
    @property
    def error(self) -> float: ...
    @property
    def error_kind(self) -> str: ...
    @property
    def direction(self) -> int: ...
    @property
    def volume_fractions(self) -> dict[Phase, float]: ...
    @property
    def tensor(self) -> Array: ...
    @property
    def tensor_error(self) -> Array: ...
    @property
    def tol(self) -> float: ...
    @property
    def longitudinal(self) -> float | None: ...


class Section(np.ndarray):
    """Marks the tensor of a 2-D result that is not a `Uniaxial`. It cannot be turned in 3-D."""


def is_solved(value: object) -> TypeGuard[Solved]:
    """Whether ``value`` is a `Result` or an `Ensemble`."""
    return hasattr(value, "tensor_error") and hasattr(value, "longitudinal")


def solved_tensor(name: str, result: Solved) -> tuple[Array, bool]:
    """The tensor without any anisotropy that is within its error; and whether it is isotropic."""
    tensor = (result.tensor + result.tensor.T) / 2
    diagonal = tensor.diagonal()
    if np.isnan(diagonal).any():
        missing = " and ".join(checks.AXES[i] for i in np.flatnonzero(np.isnan(diagonal)))
        raise InputError(
            f"{name} is a Result that was not solved along {missing}. Solve again without "
            "direction=, or pass result.value if the material is isotropic."
        )
    if np.isnan(tensor).any():
        raise InputError(
            f"{name} is a Result from between plates, which leave the entries off the diagonal "
            "unsolved. Solve again on a geometry with periodic=True, or pass "
            "result.tensor.diagonal() if the geometry's axes are the material's."
        )
    scale = np.outer(np.sqrt(diagonal), np.sqrt(diagonal))
    error = np.where(np.isnan(result.tensor_error), result.tol * scale, result.tensor_error)
    error = np.clip(error, 1e-12 * scale, MOST_NEGLECTED * scale)
    error = np.maximum(error, getattr(result, "_chance_anisotropy", 0.0))  # of an `Ensemble`
    tensor = np.where(np.abs(tensor) <= error, 0.0, tensor)
    even = diagonal.mean() * np.eye(len(tensor))
    isotropic = bool(np.all(np.abs(tensor - even) <= error.max() * np.eye(len(tensor))))
    if isotropic:
        return even, True
    # Where nothing conducts in some direction, the errors may take that value below zero.
    return tensor - min(np.linalg.eigvalsh(tensor)[0], 0) * np.eye(len(tensor)), False


def no_axis_for_section(name: str) -> InputError:
    """The error for a `Section` in 3-D, or where an orientation would turn it."""
    return InputError(
        f"{name} is a 2-D Result that is not isotropic in its plane, or has no longitudinal value, "
        'so one axis does not describe it. Pass result.to_3d(fiber_axis="x") to place its fibers, '
        "or Uniaxial(result.longitudinal, result.tensor.trace() / 2) to average over the plane."
    )
