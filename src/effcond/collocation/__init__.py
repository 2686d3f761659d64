"""Periodic cells of circles, and cells of spheres, by harmonic series matched on their surfaces."""

from effcond.collocation.method import default_tol, objection, solve, suits

__all__ = ["default_tol", "objection", "solve", "suits"]

# If it misses tol, "auto" tries the next method too: in a tight gap elements may do better.
HAS_FALLBACK = True
TAKES_PARTLY_PERIODIC = True
JOINS_PARTICLES = True  # by a resistance within their phase
COUNTS_ROUNDING = True  # its error covers the rounding of a thin coat's radii
