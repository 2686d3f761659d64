"""Which of a file's arrays is the image, and what its axes are if nothing says."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from effcond.errors import InputError
from effcond.io.image_formats.scan import Request, Scan, scan_of
from effcond.io.image_formats.spacing import Spacing
from effcond.io.image_formats.voxels import Voxels
from effcond.support.checks import listed


def as_stored(values: Voxels, request: Request, spacing: Spacing | None = None) -> Scan:
    """An array whose axes are x, y, z. A fourth axis holds vectors, and a fifth rotations."""
    shape, ndim = values.shape, values.ndim
    spacing = None if request.spacing_given else spacing
    if not request.vectors and ndim in (3, 4) and (request.channel is not None or _is_spare(shape)):
        space = "xyz"[: ndim - 1]
        return scan_of(values, "c" + space if shape[0] < shape[-1] else space + "c", spacing)
    if not _fits(shape, request):
        wanted = f"vectors on a {request.vectors}-D image" if request.vectors else "an image"
        hint = "; if an axis holds channels, choose one with channel=" if ndim == 4 else ""
        raise InputError(f"its array has shape {shape}, which is not {wanted}{hint}")
    dim = request.vectors or min(ndim, 3)
    return replace(scan_of(values, "xyz"[:dim] + "v" * (ndim - dim), spacing), axes_unstated=True)


def _is_spare(shape: Sequence[int]) -> bool:
    """Whether a volume has an axis of one channel, last or first."""
    return len(shape) == 4 and shape[3] != 3 and 1 in (shape[0], shape[3])


def _fits(shape: Sequence[int], request: Request) -> bool:
    if request.vectors:
        return tuple(shape[request.vectors :]) in ((2,), (3,), (2, 2), (3, 3))
    return len(shape) in (2, 3) or _is_spare(shape) or tuple(shape[3:]) in ((3,), (3, 3))


def choose(shapes: Mapping[str, Sequence[int]], request: Request) -> str:
    """The array that was asked for, or the only one that can be the image."""
    listing = listed(f"{name} {tuple(shape)}" for name, shape in shapes.items())
    if request.dataset is not None:
        wanted = str(request.dataset).strip("/")
        names = [wanted] if wanted in shapes else [n for n in shapes if n.endswith("/" + wanted)]
        if len(names) != 1:
            raise InputError(
                f"{request.dataset!r} does not name exactly one of its datasets; it holds {listing}"
            )
        return names[0]
    names = [name for name, shape in shapes.items() if _fits(shape, request)]
    # Prefer true arrays to the lists that MATLAB stores as matrices, then labels to vectors.
    names = [name for name in names if sum(n > 1 for n in shapes[name]) > 1] or names
    names = [name for name in names if len(shapes[name]) <= 3 or _is_spare(shapes[name])] or names
    names = names or [name for name, shape in shapes.items() if len(shape) > 3]  # with channels
    if not names:
        wanted = "field of vectors" if request.vectors else "2-D or 3-D array"
        raise InputError(f"it has no {wanted}; it holds {listing}")
    if len(names) > 1:
        how = "read_image(path, dataset=...).orientation" if request.vectors else "dataset="
        raise InputError(f"it holds several arrays: choose among {listed(names)} with {how}")
    return names[0]
