"""Meshes of cells of circles, on the exact circles and graded into every nip."""
