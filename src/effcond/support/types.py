"""Type names shared by the package, among them the choices and options of the public functions."""

import typing
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, SupportsFloat, TypedDict

from numpy.typing import ArrayLike, NDArray

# At run time these two only fill annotations. Matplotlib is optional, and Python 3.10 has no
# Unpack, so there any generic type stands in for it.
if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from typing_extensions import Unpack as Unpack
else:
    Axes, Unpack = Any, getattr(typing, "Unpack", list)

Array = NDArray[Any]
Phase = str | int
#: From phase to conductivity. The entries are checked at run time alone: a narrower type would
#: refuse a dict of numbers, tuples and `Uniaxial`, whose values mypy infers as ``object``.
Props = Mapping[Any, Any]
#: A number or a quantity; or, in `effcond.heat`, a `Table` or a function of x, t and T.
Coefficient = SupportsFloat | Callable[..., Any]
#: What divides a mesh's cells into phases: see `read_mesh`.
Regions = ArrayLike | Sequence[Phase] | Mapping[Any, Any]
#: The cell data that orients a mesh's cells: by name, none (False), or whichever seems to (None).
OrientationData = str | Literal[False] | None

Axis = Literal[0, 1, 2, "x", "y", "z"]
AxisOrder = Literal["xy", "yx", "xyz", "xzy", "yxz", "yzx", "zxy", "zyx", "YX", "ZYX"]
#: After "auto" come the methods, in the order in which it tries them.
Method = Literal["auto", "collocation", "bounds", "fem", "network"]
LinearSolver = Literal["auto", "lu", "amg", "multigrid"]
Scheme = Literal["stable", "mierzwiczak", "kolodziej"]
Nips = Literal["resolved", "isotropic"]
Program = Literal["abaqus", "calculix", "ansys"]
Shown = Literal["temperature", "flux", "conversion", "mesh"]


class MeshioMesh(Protocol):
    """A ``meshio.Mesh``, known by an attribute because meshio ships no types."""

    point_sets: Any


class MethodOptions(TypedDict, total=False):
    """The ``**options`` of `effective_conductivity`. None counts as not given."""

    # network
    resolution: ArrayLike | None
    solver: LinearSolver | None
    # collocation
    points: int | None
    scheme: Scheme | None
    # fem
    elements: Literal["serendipity"] | None
    error_kind: Literal["total", "solver"] | None
    mesh_size: float | None
    order: Literal[1, 2] | None
    # bounds
    nips: Nips | None
    nip_half_width: float | None
    nip_threshold: float | None
    refine: int | None


class SolverArguments(MethodOptions, total=False):
    """What `ensemble` and `subvolumes` pass on to `effective_conductivity`."""

    method: Method
    direction: Axis | None
    tol: float | None
    fields: bool


class InverseArguments(SolverArguments, total=False):
    """What inverse problems and `tortuosity` pass on: they have no ``progress`` of their own."""

    progress: bool | None


class Communicator(Protocol):
    """One of mpi4py's, such as ``MPI.COMM_WORLD``."""

    def Get_rank(self) -> int: ...


class ImageOptions(TypedDict, total=False):
    """The options of `Image` that apply to a map of conductivities."""

    spacing: ArrayLike | None
    periodic: bool
    axes: AxisOrder | None
    comm: Communicator | None


Normal = Axis | Literal["xyz"]
#: The unit to show lengths in, if they are in meters; or the one that they are in, and that one.
LengthUnit = str | tuple[str, str]


class SliceOptions(TypedDict, total=False):
    """Where a plot cuts a 3-D geometry, and the unit of its lengths."""

    normal: Normal
    at: ArrayLike | None
    unit: LengthUnit | None


class GeometryPlotOptions(SliceOptions, total=False):
    """The options of a geometry's ``plot``."""

    legend: bool


class FieldPlotOptions(SliceOptions, total=False):
    """The options of a result's ``plot``."""

    show: Shown
    levels: ArrayLike
    colorbar: bool
    cmap: Any  # whatever Matplotlib takes
