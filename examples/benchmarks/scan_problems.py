"""Simulated scans of specimens whose conductivity is known, for the audit in scans.py."""

import itertools
import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

import effcond as ec

SUBSAMPLES = {2: 8, 3: 4}  # along each edge of a voxel
RATIOS = (0.0, 0.01, 0.1, 3.0, 10.0, 100.0, 1000.0)

# Kushch, Micromechanics of Composites (2013), Table 3.1, to more digits from Rayleigh's method.
SPHERE_ARRAYS = {
    ("simple", 0.3): {0.0: 0.60566125, 10.0: 1.88774006, 100.0: 2.27456736, 1000.0: 2.32686566},
    ("simple", 0.5): {0.0: 0.37373481, 10.0: 3.14455802, 100.0: 5.34926963, 1000.0: 5.83107697},
    ("fcc", 0.4): {0.0: 0.49881338, 10.0: 2.29330898, 100.0: 2.92423341, 1000.0: 3.01277841},
    ("fcc", 0.7): {0.0: 0.20249181, 10.0: 4.69318490, 100.0: 9.57748857, 1000.0: 10.77443296},
}
# At ratio 1e4, with a resistance of a tenth of the radius over the matrix's conductivity.
RESISTIVE_ARRAYS = {("simple", 0.5): 2.96565854, ("fcc", 0.7): 4.45338093}


class Specimen(NamedTuple):
    """Its particles have a diameter of 2, and its phases are 0, 1, ..."""

    draw: Callable  # from a grid's shape to the phase at the center of each voxel
    size: tuple[float, ...]
    k: dict
    resistance: float
    truth: float  # along x
    gap: float  # the least between two surfaces, in diameters
    periodic: bool = True
    orientation: Callable | None = None  # from a grid's shape, too


class Scan(NamedTuple):
    image: ec.Image
    props: ec.Properties
    truth: float
    source: str  # "gray", "threshold" (which is stated) or "labels"
    diameter: float  # in voxels, as are the next two
    gap: float
    blur: float
    noise: float  # over the step between two gray levels
    resistive: bool
    faults: tuple[str, ...] = ()
    fraction: float = math.nan  # of phase 1


def pick(rng, options):
    return options[rng.integers(len(options))]


def some_resistance(rng, chance=0.3):
    return 10 ** rng.uniform(-2, 0.5) if rng.random() < chance else 0.0


def solved(cell, k, resistance, **options):
    props = ec.Properties(k, interface_resistance=resistance)
    return ec.effective_conductivity(cell, props, direction=0, **{"tol": 1e-4, **options}).value


def drawing(cell):
    def draw(shape):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Voxels of shape")  # a scan joins shapes too
            image = cell.to_image(shape)
        return np.array(image.phases, np.uint8)[image.index]

    return draw


def balls(size, centers, layers, **options):
    """A cell of equal balls. ``layers`` gives the radius and the phase of each, outermost first."""
    ball = ec.Circle if len(size) == 2 else ec.Sphere
    shapes = [ball(tuple(x), r, phase=p) for i, x in enumerate(centers) for r, p in layers(i)]
    return ec.Cell(size, shapes, background=0, **options)


def least_gap(size, centers):
    offsets = abs(np.array(centers)[:, None] - centers) % size
    distances = np.linalg.norm(np.minimum(offsets, size - offsets), axis=-1)
    return min(distances[distances > 0].min(initial=math.inf), *size) / 2 - 1


def packing(rng, dim, gap, most):
    """The size and the centers of a random packing, about as dense as its gaps allow."""
    pack = ec.random_fibers if dim == 2 else ec.random_spheres
    fraction = rng.uniform(0.6, 1) * most / (1 + gap) ** dim
    cell = pack(fraction, int(rng.integers(8, 17) if dim == 2 else 5), min_gap=gap, seed=rng)
    return cell.size, [shape.center for shape in cell.inclusions]


def fibers(rng, gap):
    size, centers = packing(rng, 2, gap, 0.65)
    cell = balls(size, centers, lambda i: [(1, 1)])
    k, resistance = {0: 1.0, 1: pick(rng, RATIOS)}, some_resistance(rng)
    truth = solved(cell, k, resistance)
    return Specimen(drawing(cell), size, k, resistance, truth, least_gap(size, centers))


def two_fillers(rng, gap):
    size, centers = packing(rng, 2, gap, 0.6)
    cell = balls(size, centers, lambda i: [(1, 1 + i % 2)])
    k, resistance = {0: 1.0, 1: pick(rng, RATIOS), 2: pick(rng, RATIOS)}, some_resistance(rng)
    truth = solved(cell, k, resistance)
    return Specimen(drawing(cell), size, k, resistance, truth, least_gap(size, centers))


def coated_fibers(rng, gap):
    size, centers = packing(rng, 2, gap, 0.6)
    core = rng.uniform(0.5, 0.7)
    cell = balls(size, centers, lambda i: [(1, 1), (core, 2)])
    k = {0: 1.0, 1: pick(rng, RATIOS[1:]), 2: pick(rng, RATIOS)}
    gap = min(least_gap(size, centers), (1 - core) / 2)
    return Specimen(drawing(cell), size, k, 0.0, solved(cell, k, 0.0), gap)


def plates(rng, gap):
    """A square array between plates, which lie in its planes of symmetry."""
    gap = max(gap, 1e-3) * rng.uniform(1, 2)
    pitch, counts = 2 + 2 * gap, rng.integers(2, 5, 2)
    size = tuple(pitch * counts)
    centers = list(
        itertools.product(*(pitch * (np.arange(n + 1) - pick(rng, (0, 0.5))) for n in counts))
    )
    centers = [x for x in centers if min(x) >= 0]
    cell = balls(size, centers, lambda i: [(1, 1)], periodic=False)
    k, resistance = {0: 1.0, 1: pick(rng, RATIOS)}, some_resistance(rng)
    truth = solved(balls((pitch, pitch), [(0, 0)], lambda i: [(1, 1)]), k, resistance)
    return Specimen(drawing(cell), size, k, resistance, truth, gap, periodic=False)


def sphere_arrays(rng, gap):
    wide = [key for key in SPHERE_ARRAYS if key not in RESISTIVE_ARRAYS]
    key = pick(rng, wide if gap > 0.03 else list(RESISTIVE_ARRAYS))
    array = ec.cubic_array(key[1], key[0], radius=1.0)
    centers = np.array([shape.center for shape in array.inclusions]) + 3 * rng.random(3)
    ratio, resistance = pick(rng, list(SPHERE_ARRAYS[key])), 0.0
    truth = SPHERE_ARRAYS[key][ratio]
    if key in RESISTIVE_ARRAYS and rng.random() < 0.3:
        ratio, resistance, truth = 1e4, 0.1, RESISTIVE_ARRAYS[key]
    draw = drawing(balls(array.size, centers, lambda i: [(1, 1)]))
    gap = least_gap(array.size, centers)
    return Specimen(draw, array.size, {0: 1.0, 1: ratio}, resistance, truth, gap)


def neutral_spheres(rng, gap):
    """At one resistance a sphere leaves the field around it uniform, in any packing."""
    size, centers = packing(rng, 3, gap, 0.42)
    ratio = pick(rng, RATIOS[3:])
    draw = drawing(balls(size, centers, lambda i: [(1, 1)]))
    return Specimen(draw, size, {0: 1.0, 1: ratio}, 1 - 1 / ratio, 1.0, least_gap(size, centers))


def laminates(rng, gap, tensor=None):
    """Layers at a slant to the grid, each about a diameter thick."""
    dim = pick(rng, (2, 2, 3)) if tensor is None else 2
    waves = np.array([pick(rng, (1, 2) if dim == 2 else (1,)), *rng.integers(0, 2, dim - 1)])
    size = tuple(rng.uniform(2.6, 3.6, dim) * np.linalg.norm(waves))
    share, shift = rng.uniform(0.35, 0.65), rng.random()
    period = 1 / np.linalg.norm(waves / size)
    normal = waves / size * period

    def draw(shape):
        axes = np.ix_(
            *(
                w * (np.arange(n, dtype="f4") + 0.5) / n
                for w, n in zip(waves.tolist(), shape, strict=True)
            )
        )
        return (sum(axes, shift) % 1 < share).view(np.uint8)

    ratio, resistance = pick(rng, RATIOS[1:]), some_resistance(rng, 0.5)
    layers = [
        (1 - share, np.eye(dim)),
        (share, ratio * (np.eye(dim) if tensor is None else tensor)),
    ]
    # Across the layers the flux is uniform, and along them the gradient (Backus, 1962).
    across = sum(f / (normal @ k @ normal) for f, k in layers) + 2 * resistance / period
    skew = sum(f * (k @ normal) / (normal @ k @ normal) for f, k in layers)
    along = sum(
        f * (k - np.outer(k @ normal, k @ normal) / (normal @ k @ normal)) for f, k in layers
    )
    truth = (along + np.outer(skew, skew) / across)[0, 0]
    k = {0: 1.0, 1: ratio if tensor is None else layers[1][1]}
    return Specimen(draw, size, k, resistance, truth, min(share, 1 - share) * period / 2)


def tensors(rng, gap):
    """Fibers or layers with a full tensor, which is given as such or by an orientation."""
    angle, along = rng.uniform(0, math.pi), 10 ** rng.uniform(0.3, 1.3)
    axis = np.array([math.cos(angle), math.sin(angle)])
    tensor = np.eye(2) + (along - 1) * np.outer(axis, axis)
    if rng.random() < 0.3:
        return laminates(rng, gap, tensor)
    size, centers = (rng.uniform(2.05, 2.4) + 2 * gap,) * 2, [2 * rng.random(2)]
    cell = balls(size, centers, lambda i: [(1, 1)])
    ratio, resistance = pick(rng, (0.01, 1.0, 10.0)), some_resistance(rng)
    truth = solved(cell, {0: 1.0, 1: ratio * tensor}, resistance, tol=3e-4)
    k = {0: 1.0, 1: ec.Uniaxial(ratio * along, ratio)}

    def orientation(shape):
        return np.broadcast_to(axis, (*shape, 2))

    gap = least_gap(size, centers)
    return Specimen(drawing(cell), size, k, resistance, truth, gap, orientation=orientation)


def photograph(phases, shape, levels, blur, noise, periodic, rng):
    """Gray values: the mean over each voxel, blurred, with noise that may be correlated."""
    mode = "wrap" if periodic else "reflect"
    split = [count for n in shape for count in (n, SUBSAMPLES[len(shape)])]
    gray = levels.astype("f4")[phases].reshape(split).mean(axis=tuple(range(1, len(split), 2)))
    # Half of the scanners have a blur that is no Gaussian, but has the same variance.
    widths = pick(rng, [(1.0,), (0.75, 1.2)])
    gray = np.mean([ndimage.gaussian_filter(gray, w * blur, mode=mode) for w in widths], axis=0)
    grain = ndimage.gaussian_filter(rng.standard_normal(shape), pick(rng, (0, 0, 0.5)), mode=mode)
    return gray + noise * grain / grain.std()


def simulate(family, rng, *, diameter=None, gap=None, source=None):
    """Scan a specimen of this family. What is not given is drawn at random."""
    if diameter is None:
        diameter = 8 * 5 ** rng.random()
    specimen = family(rng, pick(rng, (0.0, 0.01, 0.05, 0.1, 0.2)) if gap is None else gap)
    dim, count = len(specimen.size), len(specimen.k)
    if dim == 3:  # at most 48 voxels along an edge, to keep the audit short
        diameter = min(diameter, 96 / max(specimen.size))
    stretch = np.ones(dim)
    if gap is None and rng.random() < 0.15:
        stretch[rng.integers(dim)] = 1.4
    shape = tuple(np.ceil(np.multiply(specimen.size, diameter / 2) * stretch).astype(int).tolist())
    options = {
        "spacing": np.divide(specimen.size, shape),
        "periodic": specimen.periodic,
        "orientation": specimen.orientation and specimen.orientation(shape),
    }
    source = source or pick(rng, ("gray",) * 6 + ("labels",) * 3 + ("threshold",))
    blur, noise, k = rng.uniform(0, 1.2), rng.uniform(0, 0.1), specimen.k
    if source == "labels":
        image, blur, noise = ec.Image(specimen.draw(shape), **options), 0.0, 0.0
    else:
        levels = rng.permutation(count)
        phases = specimen.draw(tuple(SUBSAMPLES[dim] * n for n in shape))
        gray = photograph(phases, shape, levels, blur, noise, specimen.periodic, rng)
        image = ec.Image(np.rint(20_000 + 10_000 * gray).astype(np.uint16), **options)
        if source == "gray":
            image = image.segment(classes=count)
        else:
            image = image.segment(20_000 + 10_000 * (np.arange(count - 1) + rng.uniform(0.4, 0.6)))
        k = {int(levels[phase]): value for phase, value in k.items()}
    props = ec.Properties(k, interface_resistance=specimen.resistance)
    gap, resistive = specimen.gap * diameter, specimen.resistance > 0
    return Scan(image, props, specimen.truth, source, diameter, gap, blur, noise, resistive)


# Each family, and its share of a hundred scans.
PLAN = [
    (fibers, 36),
    (two_fillers, 10),
    (coated_fibers, 6),
    (plates, 8),
    (laminates, 10),
    (tensors, 8),
    (sphere_arrays, 16),
    (neutral_spheres, 6),
]


def any_scan(seed):
    """One of the audit's scans. Each hundred seeds have the families in their shares."""
    families = [family for family, share in PLAN for _ in range(share)]
    return simulate(families[37 * seed % 100], np.random.default_rng([0, seed]))


def good_scan(seed):
    """Two phases, at 20 voxels a diameter and with gaps of at least 2 voxels."""
    family = (fibers, fibers, plates, fibers, sphere_arrays, fibers, neutral_spheres)[seed % 7]
    source = "labels" if seed % 3 == 0 else "gray"
    return simulate(family, np.random.default_rng([1, seed]), diameter=20, gap=0.1, source=source)
