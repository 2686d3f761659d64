"""Scans with the faults of real ones, of the specimens in scan_specimens.py."""

import functools
import math

import numpy as np
import scan_specimens as specimens
from scan_problems import Scan, pick
from scipy import fft, ndimage

import effcond as ec

SUBSAMPLES = {2: 4, 3: 2}  # along each edge of a voxel, each with its own share of solid
# The chance that a gray scan has each fault.
CHANCES = {
    "fringes": 0.15,
    "shading": 0.15,
    "streaks": 0.4,
    "rings": 0.15,
    "gamma": 0.12,
    "clipping": 0.15,
}


def solid_share(solid, n, margin):
    """The share of solid in n voxels along each edge, and in a margin of voxels around them."""
    dim, each = len(solid.size), SUBSAMPLES[len(solid.size)]
    step = solid.size[0] / n / each
    places = (np.arange(-margin * each, (n + margin) * each) + 0.5) * step
    share = np.clip(0.5 + solid.level([places] * dim) / np.float32(step), 0, 1)
    return share.reshape([n + 2 * margin, each] * dim).mean(axis=tuple(range(1, 2 * dim, 2)))


def streaks(rng, shape):
    """The noise of filtered back-projection, whose power in a slice rises with the frequency."""
    frequency = np.hypot(*np.ix_(*map(fft.fftfreq, shape[:2])))
    gain = np.sqrt(frequency) * np.cos(math.pi * frequency.clip(max=0.5))
    noise = fft.fft2(rng.standard_normal(shape), axes=(0, 1))
    noise = fft.ifft2((noise.T * gain.T).T, axes=(0, 1)).real
    return noise / noise.std()


def rings(rng, shape):
    """What a detector's uneven pixels leave: circles about the axis, alike in a few slices."""
    center = rng.uniform(-0.2, 1.2, 2) * shape[0]
    radius = np.hypot(*(np.indices(shape[:2]).T - center).T).round().astype(int)
    gains = rng.standard_normal((radius.max() + 1, *shape[2:]))
    gains = ndimage.gaussian_filter(gains, (0.6, 2.0)[: gains.ndim])
    return gains[radius] / gains.std()


def shading(rng, shape):
    """Uneven brightness with a range of 1: a slope, or the cupping of beam hardening."""
    center = rng.uniform(-0.5, 1.5, 2) * shape[0]
    bowl = np.sum((np.indices(shape[:2]).T - center) ** 2, axis=-1).T
    return ((bowl - bowl.mean()) / np.ptp(bowl)).reshape(*shape[:2], *[1] * (len(shape) - 2))


def photograph(solid, n, blur, noise, faults, rng):
    """Gray values as 8 bits, in which the pores are dark."""
    margin = math.ceil(3 * blur) + 2
    share = solid_share(solid, n, margin)
    widths = pick(rng, [(1.0,), (0.75, 1.2)])  # the second blur is no Gaussian
    gray = np.mean([ndimage.gaussian_filter(share, w * blur) for w in widths], axis=0)
    if "fringes" in faults:  # phase contrast darkens one side of a surface and brightens the other
        gray += rng.uniform(0.4, 1.2) * (gray - ndimage.gaussian_filter(gray, 1.5))
    gray = gray[(slice(margin, -margin),) * gray.ndim]
    if "shading" in faults:
        gray = gray + rng.uniform(0.1, 0.4) * shading(rng, gray.shape)
    if "rings" in faults:
        gray = gray + rng.uniform(0.02, 0.06) * rings(rng, gray.shape)
    grain = streaks(rng, gray.shape) if "streaks" in faults else rng.standard_normal(gray.shape)
    gray = gray + noise * grain
    black, white = -0.45, 1.45
    if "clipping" in faults:
        lost = rng.uniform(0, 0.3)
        black, white = pick(rng, [(lost, white), (lost, white), (black, 1 - lost), (lost, 0.9)])
    gray = np.clip((gray - black) / (white - black), 0, 1)
    if "gamma" in faults:
        gray **= pick(rng, (2.2, 1.5, 1 / 2.2))
    return np.rint(255 * gray).astype(np.uint8)


@functools.cache
def dirty_scan(seed):
    """One of the audit's scans of a specimen whose contacts are real."""
    family, solid, k = specimens.specimen(seed)
    rng = np.random.default_rng([3, seed])
    diameter = (7 if family == "crossing_fibers" else 10) * 2.2 ** rng.random()
    n = round(solid.size[0] / 2 * diameter)
    source = pick(rng, ("gray",) * 8 + ("labels", "segmented"))
    blur, noise = 0.5 * 6 ** rng.random(), rng.uniform(0.01, 0.12)
    faults = tuple(name for name, chance in CHANCES.items() if rng.random() < chance)
    if source == "gray":
        image = ec.Image(photograph(solid, n, blur, noise, faults, rng)).segment()
    elif source == "segmented":  # a clean scan that was cut at mid-gray, and whose gray is lost
        blur, noise, faults = min(blur, 1.0), noise / 2, ()
        image = ec.Image(1 * (photograph(solid, n, blur, noise, faults, rng) > 127))
    else:
        blur, noise, faults = 0.0, 0.0, ()
        image = ec.Image(solid.sample([(np.arange(n) + 0.5) / n] * len(solid.size))[0])
    return Scan(
        image,
        ec.Properties(k),
        truth=specimens.true_value(solid, k)[0],
        source="gray" if source == "gray" else "labels",
        diameter=diameter,
        gap=math.nan,
        blur=blur,
        noise=noise,
        resistive=False,
        faults=faults,
        fraction=float(solid_share(solid, 40 if image.dim == 3 else 100, 0).mean()),
    )
