"""A geometry from a path alone."""

import re
from pathlib import Path

from effcond.errors import InputError
from effcond.geometry.base import Geometry
from effcond.io import images, meshes, particle_formats, particles, surfaces
from effcond.io.image_formats.opening import format_of
from effcond.io.mesh_formats import hdf5, nastran, via_meshio
from effcond.io.source import PathLike, as_path, existing_file, reading
from effcond.io.vtk.files import read_dataset


def read_geometry(path: PathLike) -> Geometry:
    """The image, mesh or dump in a file, or the slices in a folder, with every default."""
    file = as_path(path)
    if not file.is_file():
        return images.read_image(file)
    if file.suffix.lower() == ".stl":  # an OBJ or a PLY file may as well be a plane mesh
        return surfaces.read_surface(file)
    with reading(existing_file(file)):
        with file.open("rb") as stream:
            dump = particle_formats.is_dump(stream.read(64).decode("latin-1"))
        mesh = not dump and is_mesh(file)
    if dump:
        return particles.read_particles(file)
    return meshes.read_mesh(file) if mesh else images.read_image(file)


def is_mesh(file: Path) -> bool:
    """Whether a file holds a mesh, and not an image. Some extensions serve for both."""
    with file.open("rb") as stream:
        start = stream.read(4096)
    suffix = file.suffix.lower()
    if suffix in (".vtk", ".vtr"):
        if re.search(rb"(?i)dataset\s+(structured_points|unstructured_grid)", start):
            return not re.search(rb"(?i)dataset\s+structured_points", start)
        return read_dataset(file).even_spacing is None
    if suffix in hdf5.SUFFIXES:
        return hdf5.locate(file) is not None
    if suffix == ".dat":  # Tecplot's, Nastran's, or a table
        return re.search(rb"(?im)^\s*zone\b", start) is not None or nastran.is_deck(file)
    if suffix == ".vol":  # Netgen's, or a scanner's voxels
        return b"mesh3d" in start
    if format_of(file):
        return False
    if suffix in meshes.READERS or via_meshio.formats(file):
        return True
    raise InputError(
        f"{file.suffix!r} is the extension of neither an image nor a mesh; for voxels with no "
        "header, use read_image(path, shape=(nx, ny, nz)), and for spheres read_particles"
    )
