"""Periodic cells of circles, by harmonic series matched on the fibers' surfaces."""

from effcond.collocation.method import objection, solve, suits

__all__ = ["objection", "solve", "suits"]
