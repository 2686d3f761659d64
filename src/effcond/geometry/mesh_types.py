"""Type names of the mesh modules."""

from collections.abc import Hashable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Phase = Hashable
