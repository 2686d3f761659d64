"""The guide's dirty scan, examples/core.tif: a simulated slice through a core of sintered grains.

    python examples/figures/core.py examples

It has a round field of view, air around the core, cupping, rings and noise. The script prints the
porosity and the conductivity of the square that ``inscribed()`` cuts from it.
"""

import sys
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

import effcond as ec

PIXELS, FINE, GRAIN = 256, 5, 8  # along an edge, samples along a pixel's, and a grain's radius

rng = np.random.default_rng(3)
centers = rng.random((FINE * PIXELS,) * 2) < 1.45 / (np.pi * (FINE * GRAIN) ** 2)
solid = ndimage.distance_transform_edt(~centers) < FINE * GRAIN
share = solid.reshape(PIXELS, FINE, PIXELS, FINE).mean(axis=(1, 3))
radius = np.hypot(*np.indices(share.shape) - (PIXELS - 1) / 2) / (PIXELS / 2)
gray = ndimage.gaussian_filter(share * (radius < 0.85), 1.0)
gray = 50 + gray * (90 + 90 * radius**2) + rng.normal(0, 6, gray.shape)
gray += rng.normal(0, 2, PIXELS)[(radius * PIXELS / 2).astype(int)]
gray = np.rint(gray.clip(1, 255) * (radius < 1)).astype(np.uint8)

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "output")
folder.mkdir(parents=True, exist_ok=True)
tifffile.imwrite(folder / "core.tif", gray.T, compression="zlib")

part = ec.Image(gray).inscribed().labels
windows = np.lib.stride_tricks.sliding_window_view(gray, (4, 4))
corner = np.argwhere((windows == part[:4, :4]).all(axis=(2, 3)))[0]
box = tuple(slice(FINE * x, FINE * (x + n)) for x, n in zip(corner, part.shape, strict=True))
print(f"porosity {1 - solid[box].mean():.4f}")
print(ec.effective_conductivity(ec.Image(1 * solid[box]).smooth(), {0: 0.6, 1: 7.7}, direction="x"))
