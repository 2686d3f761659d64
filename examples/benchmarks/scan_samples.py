"""The real scans among the sample files, and the same at a lower resolution."""

import io
import zipfile

import numpy as np
import tifffile
from harness import DATA

import effcond as ec

# Each scan's file, and its phases' conductivities.
SCANS = {
    "Berea": ("berea/berea.zip", {0: 1, 255: 0}),
    "electrode": ("taufactor/electrode.tiff", {0: 1, 85: 0, 170: 0}),
    "felt": ("puma/100_fiberform.tif", {0: 0.0257, 1: 12}),
    "weave": ("puma/small_weave.tif", {0: 0.2, 1: 4}),
}


def read(name, path=None):
    path = path or DATA / SCANS[name][0]
    if path.suffix != ".zip":
        return ec.read_image(path)
    with zipfile.ZipFile(path) as archive:
        member = next(entry for entry in archive.namelist() if ".tif" in entry.lower())
        return ec.Image(tifffile.imread(io.BytesIO(archive.read(member))), axes="zyx")


def coarsened(scan, factor):
    """A segmented scan of larger voxels. Gray values are averaged, and labels vote."""

    def means(values):
        return values.reshape([m for n in scan.shape for m in (n // factor, factor)]).mean(
            (1, 3, 5)
        )

    if len(scan.phases) > 3:
        return ec.Image(means(scan.labels)).segment()
    votes = np.array([means(scan.labels == phase) for phase in scan.phases])
    votes += np.random.default_rng(0).uniform(0, 0.01, votes.shape)  # for ties
    return ec.Image(np.array(scan.phases)[votes.argmax(axis=0)])
