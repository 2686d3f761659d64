"""The entry point: check the input, choose the method, call it."""

from effcond.api.entry import as_geometry, effective_conductivity, shortfall, solve_quietly

__all__ = ["as_geometry", "effective_conductivity", "shortfall", "solve_quietly"]
