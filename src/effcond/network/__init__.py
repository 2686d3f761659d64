"""Resistor networks, solved by Kirchhoff's laws."""

from effcond.network.method import objection, solve

__all__ = ["objection", "solve"]
