"""A conductivity as a material card of another program.

The sources of each program's rules:

- Abaqus, "Input Syntax Rules": ASCII, and lines of 256 characters. "*MATERIAL": a name does not
  start with a digit. Scripting Reference, "Conductivity object": k11, k12, k22, k13, k23, k33.
- CalculiX, "*CONDUCTIVITY": k11, k22, k33, k12, k13, k23. "*MATERIAL": names of 80 characters,
  which is the limit here for every program.
- Mechanical APDL, "MPTEMP" and "MPDATA": 100 temperatures, and KXX, KYY and KZZ alone.
"""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterator
from typing import Any, NamedTuple, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

from effcond import __version__
from effcond.errors import InputError
from effcond.heat.table import Table
from effcond.io.source import PathLike, as_path
from effcond.io.staging import staged
from effcond.properties.conductivity import Uniaxial, checked_conductivity
from effcond.properties.curves import Swept, as_tensor, by_temperature, is_swept
from effcond.properties.solved import Solved, is_solved
from effcond.support import checks, units
from effcond.support.types import Array, Axis, Program

DIAGONAL = ((0, 0), (1, 1), (2, 2))
ANISOTROPIC_ORDER: dict[str, tuple[tuple[int, int], ...]] = {
    "abaqus": ((0, 0), (0, 1), (1, 1), (0, 2), (1, 2), (2, 2)),
    "calculix": (*DIAGONAL, (0, 1), (0, 2), (1, 2)),
}
MOST_ANSYS_TEMPERATURES = 100
ERROR_KINDS = {
    "total": "estimated error",
    "solver": "error without that of the voxels or elements",
    "sampling": "error of the sampling alone",
}


class Property(NamedTuple):
    """One number or tensor for each temperature; or a single one, and no temperatures."""

    values: Array
    temperatures: list[float]


def write_card(
    path: PathLike,
    conductivity: Solved | Swept | Uniaxial | ArrayLike,
    *,
    program: Program = "abaqus",
    name: str = "COMPOSITE",
    density: SupportsFloat | Table | None = None,
    specific_heat: SupportsFloat | Table | None = None,
    fiber_axis: Axis = "z",
    diagonal: bool = False,
    number: int = 1,
) -> None:
    """Write a material for a finite element program, with its origin and its error in comments.

    Numbers are written in the units that they have, and quantities in SI units. As in
    `effcond.heat`, an anisotropy that is within the result's error is left out.

    Parameters
    ----------
    path
        The file to write, for ``*INCLUDE`` or ``/INPUT``.
    conductivity
        A `Result`, an `Ensemble` or a `Sweep` over ``"T"``; or a number, three principal values, a
        tensor or a `Uniaxial`.
    program
        ``"abaqus"``, ``"calculix"`` or ``"ansys"`` (Mechanical APDL). The first two order a
        tensor's entries differently, so neither may read the other's card.
    name
        A letter, then letters, digits, ``_`` or ``-``: 80 at most. For ANSYS it is a comment.
    density, specific_heat
        For unit volume and unit mass: numbers, or a linear ``heat.Table`` of temperature.
    fiber_axis
        Where the normal of a 2-D result points, as in `Result.to_3d`; or a `Uniaxial` that has no
        axis.
    diagonal
        Whether to write the diagonal alone, which says that x, y and z are the material's principal
        axes. A result from between plates needs it.
    number
        The material's number in ANSYS. Choose one that is not in use.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "ply.inp")
    ...     write_card(path, Uniaxial(6, 0.7), name="PLY", fiber_axis="x")
    ...     path.read_text().splitlines()[-3:]
    ['*MATERIAL, NAME=PLY', '*CONDUCTIVITY, TYPE=ORTHO', '6, 0.7, 0.7']
    """
    file = as_path(path)
    checks.choice("program", program, (*ANISOTROPIC_ORDER, "ansys"))
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][\w-]{0,79}", name, re.ASCII):
        raise InputError(
            "name must be a letter, then letters, digits, _ or -, in ASCII and 80 at most, such "
            f'as "PLY_1", not {checks.shown(name)}.'
        )
    axis, number = checks.axis_index("fiber_axis", fiber_axis, 3), checks.count("number", number)
    diagonal = checks.flag("diagonal", diagonal)
    rows: list[tuple[Any, Any]] = [(None, conductivity)]
    if is_swept(conductivity):
        rows = by_temperature("conductivity", conductivity)
    k = Property(
        np.array([_tensor(source, axis, diagonal) for _, source in rows]),
        [checks.number("T", T) for T, _ in rows if T is not None],
    )
    others = (
        _property("density", density, units.DENSITY),
        _property("specific_heat", specific_heat, units.SPECIFIC_HEAT),
    )
    if program == "ansys":
        mark, lines = "! ", _ansys_commands(number, k, *others)
    else:
        mark, lines = "** ", _keywords(program, name, k, *others)
    comments = [
        mark + line
        for note in _notes(name, program, rows, k, axis, diagonal)
        for line in textwrap.wrap(_plain_text(note), 76, subsequent_indent="  ")
    ]
    text = "\n".join([*comments, *lines, ""])
    with staged(file) as new:
        new.write_bytes(text.encode("ascii"))


def _tensor(given: Any, fiber_axis: int, diagonal: bool) -> Array:
    """The 3×3 tensor in the axes of the card."""
    source, flat = given, isinstance(given, Uniaxial) and given.axis is None
    if is_solved(given):
        flat = given.longitudinal is not None
        if np.isnan(given.tensor).any() and not np.isnan(given.tensor.diagonal()).any():
            if not diagonal:
                raise InputError(
                    "conductivity was solved between plates, which leave the entries off the "
                    "diagonal unsolved. Pass diagonal=True if x, y and z are the material's "
                    "principal axes, or solve again on a geometry with periodic=True."
                )
            source = [*given.tensor.diagonal(), *([given.longitudinal] if flat else [])]
    elif hasattr(given, "error"):  # an inverse estimate, say
        source = float(given)
    tensor = as_tensor(checked_conductivity("conductivity", source, units.THERMAL_CONDUCTIVITY))
    if len(tensor) == 2:
        raise InputError(
            "conductivity has no value along z, and a card needs three directions. Give it, or "
            "each anisotropic phase of a 2-D result, three principal values."
        )
    if flat:
        tensor = np.roll(tensor, fiber_axis + 1, axis=(0, 1))
    # Turning by a right angle leaves rounding off the diagonal.
    rounding = np.abs(tensor) < 1e-14 * tensor.max()
    return np.where((diagonal | rounding) & ~np.eye(3, dtype=bool), 0.0, tensor)


def _property(name: str, given: Any, dimension: units.Dimension) -> Property | None:
    if given is None:
        return None
    if not callable(given):
        return Property(np.array([checks.number(name, given, dimension, above=0)]), [])
    if not isinstance(given, Table) or (given.of, given.kind) != ("T", "linear"):
        raise InputError(f'{name} must be a number or a linear heat.Table(T, values, of="T").')
    units.require(name, given._dimension, dimension)
    checks.number(name, given.values.min(), above=0)
    return Property(given.values, given.arguments.tolist())


def _is_diagonal(tensors: Array) -> bool:
    return not (tensors * (1 - np.eye(3))).any()


def _text(number: float) -> str:
    """At most 16 characters. CalculiX reads only the first 20 of a number, and does not warn."""
    return f"{number + 0.0:.9g}"


def _keywords(
    program: str, name: str, k: Property, density: Property | None, specific_heat: Property | None
) -> Iterator[str]:
    """The card of Abaqus or CalculiX."""
    if not _is_diagonal(k.values):
        kind, entries = "ANISO", ANISOTROPIC_ORDER[program]
    elif np.ptp(k.values.diagonal(axis1=1, axis2=2), axis=1).any():
        kind, entries = "ORTHO", DIAGONAL
    else:
        kind, entries = "ISO", DIAGONAL[:1]
    rows, columns = zip(*entries, strict=True)
    blocks = {
        f"*CONDUCTIVITY, TYPE={kind}": k._replace(values=k.values[:, rows, columns]),
        "*DENSITY": density,
        "*SPECIFIC HEAT": specific_heat,
    }
    yield f"*MATERIAL, NAME={name}"
    for keyword, block in blocks.items():
        if block is not None:
            yield keyword
            for i, row in enumerate(block.values):
                yield ", ".join(map(_text, [*np.ravel(row), *block.temperatures[i : i + 1]]))


def _ansys_commands(
    number: int, k: Property, density: Property | None, specific_heat: Property | None
) -> Iterator[str]:
    if not _is_diagonal(k.values):
        share = np.abs(k.values * (1 - np.eye(3))).max() / k.values.max()
        raise InputError(
            "The MP commands of ANSYS hold no entries off the diagonal, and this conductivity "
            f"has some of {100 * share:.2g}% of its largest. Pass diagonal=True to drop them; or "
            "write the principal values from np.linalg.eigh(tensor), and turn the elements to its "
            "vectors with LOCAL and ESYS."
        )
    labels = ("KXX", "KYY", "KZZ")
    blocks = {label: k._replace(values=k.values[:, i, i]) for i, label in enumerate(labels)}
    for label, block in {**blocks, "DENS": density, "C": specific_heat}.items():
        if block is None:
            continue
        if not block.temperatures:
            yield f"MP,{label},{number},{_text(block.values[0])}"
            continue
        if len(block.temperatures) > MOST_ANSYS_TEMPERATURES:
            raise InputError(
                f"ANSYS takes at most {MOST_ANSYS_TEMPERATURES} temperatures for {label}, not "
                f"{len(block.temperatures)}. Use fewer."
            )
        # A bare MPTEMP erases the table. Each value has its own line, since ANSYS would take a
        # later zero on the same line for a blank.
        yield "MPTEMP"
        yield from (f"MPTEMP,{i},{_text(T)}" for i, T in enumerate(block.temperatures, 1))
        for i, value in enumerate(block.values, 1):
            yield f"MPDATA,{label},{number},{i},{_text(value)}"
    if any(block and block.temperatures for block in (k, density, specific_heat)):
        yield "MPTEMP"  # or the next material would inherit these temperatures


def _notes(
    name: str, program: str, rows: list[tuple[Any, Any]], k: Property, axis: int, diagonal: bool
) -> Iterator[str]:
    """Where the conductivity came from, and its error."""
    yield f"{name}: written by effcond {__version__} for {program}."
    yield "Units are those of the input" + (
        ", with T in kelvin." if units.is_quantity(rows[0][0]) else "."
    )
    if program == "abaqus":
        yield "Unless the material is isotropic, give its section an *ORIENTATION."
    if diagonal:
        yield "Entries off the diagonal are taken as zero."
    for i, (_, source) in enumerate(rows):
        place = f"At T = {_text(k.temperatures[i])}: " if k.temperatures else ""
        yield place + _origin(source, axis)


def _origin(source: Any, fiber_axis: int) -> str:
    if not is_solved(source):
        known = {word: getattr(source, word, None) for word in ("uncertainty", "error")}
        parts = [f"{word} {size:.2g}" for word, size in known.items() if size is not None]
        return f"a given value, with {' and '.join(parts) or 'no known error'}."
    result: Any = source
    boundaries = {True: "periodic", False: "between plates"}
    parts = [f"mean of {result.n} cells"] if hasattr(result, "n") else []
    parts += [f"method {result.method}", boundaries.get(result.periodic, "partly periodic")]
    axes = checks.AXES
    if result.longitudinal is not None:
        parts.append(f"a 2-D cell whose normal is {axes[fiber_axis]}")
        axes = (2 * axes)[fiber_axis + 1 :]
    shares = list(result.volume_fractions.items())
    parts += [f"fraction of {phase} {share:.6g}" for phase, share in shares[:12]]
    errors = [
        f"{'unknown' if np.isnan(error) else format(error, '.2g')} along {along}"
        for along, error in zip(axes, result.tensor_error.diagonal(), strict=False)
    ]
    missed = "" if result.converged else " THE TOLERANCE WAS NOT MET."
    return f"{', '.join(parts)}; {ERROR_KINDS[result.error_kind]} {', '.join(errors)}.{missed}"


def _plain_text(note: str) -> str:
    """One line of ASCII, whatever a phase is called. In ANSYS, $ would start a command."""
    return note.encode("unicode_escape").decode().replace("$", r"\x24")
