"""The resistances between many phases, without a table of all their pairs."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from numpy.typing import DTypeLike

from effcond.support import memory
from effcond.support.types import Array

DENSE = 1000  # phases up to which the whole table is stored: 8 MB


@dataclass(frozen=True, eq=False)
class PairTable:
    """Stands in for a symmetric (n, n) array whose rows are of only a few kinds.

    Entry [a, b] is ``values[kind[a], kind[b]]``, or 0 if the two are one body. Indexing by pairs
    and scaling keep that form. Whatever else NumPy is asked to do expands the table first.
    """

    values: Array  # (kinds, kinds)
    kind: Array  # (n,)
    body: Array  # (n,)

    @staticmethod
    def of(table: "Array | PairTable") -> "PairTable":
        """Any table of resistances in this form."""
        if isinstance(table, PairTable):
            return table
        if not any(table.strides):  # one zero, broadcast
            return PairTable(np.zeros((1, 1)), np.zeros(len(table), np.intp), np.arange(len(table)))
        return PairTable(table, np.arange(len(table)), np.arange(len(table)))

    def compact(self) -> Array:
        """The table as solvers take it: a plain array, unless that would be large."""
        shape = (len(self.kind),) * 2
        if len(self.kind) > DENSE:  # even a broadcast zero would take n² steps to search
            return cast(Array, self)
        if not self.values.any():
            return np.zeros(shape) if len(self.kind) < 100 else np.broadcast_to(0.0, shape)
        return np.asarray(self)

    def take(self, rows: Array) -> "PairTable":
        """The table of these rows. Copies of one row are one body."""
        return PairTable(self.values, self.kind[rows], self.body[rows])

    def any(self) -> bool:
        """Whether there may be a resistance."""
        return bool(self.values.any())

    def __getitem__(self, pair: tuple[Any, Any]) -> Array:
        a, b = pair
        return np.where(self.body[a] == self.body[b], 0.0, self.values[self.kind[a], self.kind[b]])

    def __mul__(self, factor: float | Array) -> "Array | PairTable":
        if np.ndim(factor):
            return np.asarray(self) * factor
        return replace(self, values=self.values * factor)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        n = len(self.kind)
        memory.require(24.0 * n * n, f"A table of interfaces between {n} phases", "Merge some.")
        return self[np.arange(n)[:, None], np.arange(n)].astype(dtype or float, copy=False)
