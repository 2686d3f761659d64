"""Shapes to paint into a cell. A new one derives from ``base.Shape``."""
