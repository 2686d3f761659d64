"""Immutable descriptions of what is solved: cells, images and meshes."""
