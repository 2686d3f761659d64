"""Turn an array of labels, of any type and layout, into phases and a compact index."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from effcond.errors import InputError
from effcond.support import checks
from effcond.support.types import Array, Phase
from effcond.support.warn import warn

CHUNK = 1 << 18  # voxels at a time, so that temporaries stay in the cache
FEW = 8  # labels below this are counted by comparison, which is quicker than a table
GRAY_LEVELS = 32  # more labels than this are probably gray values
TABLE = 1 << 16  # labels that span less than this are looked up, not searched

SEGMENT_FIRST = (
    "If these are gray values, cut them into phases with image.segment([threshold, ...]); "
    "if they are conductivities, use Image.from_conductivity(array)."
)


@dataclass(frozen=True)
class Census:
    phases: tuple[Phase, ...]
    counts: Array  # voxels in each phase
    index: Array  # into phases, in the labels' shape


def chunks(array: Array) -> Iterator[slice]:
    """Slices of the first axis that hold about ``CHUNK`` values each."""
    step = max(1, CHUNK * len(array) // array.size)
    return (slice(start, start + step) for start in range(0, len(array), step))


def census(labels: Array) -> Census:
    """The phases in ``labels``, ascending, with their counts and their index."""
    if labels.dtype.kind == "b":
        labels = labels.view(np.uint8).clip(0, 1)  # Pillow stores True as 255
    if labels.dtype.kind == "f":
        _refuse_fractions(labels)
    if labels.dtype.kind in "iu" and labels.min() == 0 and (top := int(labels.max())) < FEW:
        # Labels 0, 1, 2 are their own index, and are counted far quicker by comparing.
        index = np.ascontiguousarray(labels, dtype=np.uint8)
        counts = np.array([np.count_nonzero(index == label) for label in range(top + 1)])
        if counts.all():
            return Census(tuple(range(top + 1)), counts, checks.frozen(index))
    if labels.dtype.kind in "iu" and labels.max().item() - labels.min().item() < TABLE:
        return _looked_up(labels)
    values = np.unique(np.concatenate([np.unique(labels[part]) for part in chunks(labels)]))
    index = np.empty(labels.shape, dtype=np.min_scalar_type(len(values) - 1))
    counts = np.zeros(len(values), dtype=np.int64)
    for part in chunks(labels):
        index[part] = found = np.searchsorted(values, labels[part])
        counts += np.bincount(found.ravel(), minlength=len(values))
    phases = tuple(checks.phase_name("A label", value) for value in values.tolist())
    return Census(phases, counts, checks.frozen(index))


def checked_phase(phase: object, phases: tuple[Phase, ...]) -> Phase:
    """One of an image's ``phases``. An image with a great many has not been segmented."""
    name = checks.phase_name("phase", phase)
    if len(phases) > GRAY_LEVELS and not any(isinstance(each, str) for each in phases):
        warn(f"The image has {len(phases)} different labels. {SEGMENT_FIRST}")
    return checks.choice("phase", name, phases)


def checked_phases(given: object, phases: tuple[Phase, ...]) -> tuple[Phase, ...]:
    """One or several of an image's ``phases``, each once."""
    several = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not (names := tuple(dict.fromkeys(checked_phase(each, phases) for each in several))):
        raise InputError(f"Name at least one phase, such as phase={phases[0]!r}.")
    return names


def _looked_up(labels: Array) -> Census:
    # Counted modulo the table's size, labels stay distinct whatever their sign and width.
    def slots(part: slice) -> Array:
        return labels[part].astype(np.uint16, copy=False)

    counts = np.zeros(TABLE, dtype=np.int64)
    for part in chunks(labels):
        found = np.bincount(slots(part).ravel())
        counts[: len(found)] += found
    lowest = labels.min().item()
    phases = sorted(lowest + (slot - lowest) % TABLE for slot in np.flatnonzero(counts).tolist())
    used = [phase % TABLE for phase in phases]
    table = np.zeros(TABLE, dtype=np.min_scalar_type(len(phases) - 1))
    table[used] = range(len(phases))
    index = np.empty(labels.shape, dtype=table.dtype)
    for part in chunks(labels):
        table.take(slots(part), out=index[part], mode="clip")
    return Census(tuple(phases), counts[used], checks.frozen(index))


def _refuse_fractions(labels: Array) -> None:
    for part in chunks(labels):
        values = labels[part]
        for value in values[~np.isfinite(values) | (values != np.rint(values))][:1]:
            raise InputError(
                f"Labels must be whole numbers, but the image holds {value:.6g}. {SEGMENT_FIRST}"
            )
