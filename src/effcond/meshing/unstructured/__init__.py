"""Triangles and tetrahedra for any shapes: gmsh makes them straight, and they are curved here."""
