"""Meshes of cells."""
