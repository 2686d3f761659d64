"""Laws that every method obeys, within the errors that it reports."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import effcond as ec

TOLERANCES = {
    ("cell", "network"): 3e-2,
    ("cell", "collocation"): 1e-9,
    ("cell", "fem"): 1e-3,
    ("cell", "bounds"): 1e-5,
    ("image", "network"): 1e-9,
    ("image", "fem"): 1e-9,
    ("image", "bounds"): 1e-9,
}


@dataclasses.dataclass
class Case:
    """Two unlike fibers in a periodic cell, or a small image, with the method to solve it."""

    method: str
    tol: float
    size: np.ndarray
    k: dict
    resistance: float
    fibers: list | None = None  # (center, radius, phase)
    labels: np.ndarray | None = None
    periodic: bool = True

    def but(self, **changes):
        return dataclasses.replace(self, **changes)

    def solve(self):
        if self.labels is None:
            circles = [ec.Circle(*fiber) for fiber in self.fibers]
            geometry = ec.Cell(self.size, circles, background=next(iter(self.k)))
        else:
            spacing = self.size / self.labels.shape
            geometry = ec.Image(self.labels, spacing=spacing, periodic=self.periodic)
        props = ec.Properties(self.k, self.resistance)
        return ec.effective_conductivity(geometry, props, self.method, tol=self.tol)


def draw(kind, method, seed):
    rng = np.random.default_rng(seed)
    k = dict(enumerate(10 ** rng.uniform(-1, 1, 3)))
    case = Case(method, TOLERANCES[kind, method], rng.uniform(1, 1.3, 2), k, rng.choice([0, 0.05]))
    if kind == "cell":
        centers = np.add(rng.random(2), [(0, 0), rng.uniform(0.42, 0.58, 2)])
        return case.but(fibers=list(zip(centers, rng.uniform(0.15, 0.26, 2), (1, 2), strict=True)))
    shape = rng.integers(2, 6, rng.choice([2, 3]))
    labels = rng.permutation(np.arange(shape.prod()) % 3).reshape(shape)
    return case.but(labels=labels, size=rng.uniform(1, 2, len(shape)), periodic=rng.random() < 0.5)


def law(test):
    """Run a test of one case for every method, on a few seeds."""

    @pytest.mark.parametrize(("kind", "method"), TOLERANCES)
    def for_every_method(kind, method):
        @settings(max_examples=2 if (kind, method) == ("cell", "network") else 4)  # it is slow
        @given(seed=st.integers(0, 2**32))
        def holds(seed):
            test(draw(kind, method, seed))

        holds()

    return for_every_method


def assert_agree(first, second, expected=lambda tensor: tensor):
    """``second`` is the ``expected`` map of ``first``. A wide bracket must not hide a fault."""
    tensor = expected(first.tensor)
    assert np.array_equal(np.isnan(tensor), np.isnan(second.tensor))
    allowed = expected(first.tensor_error) + second.tensor_error
    allowed = np.minimum(allowed, 1e3 * first.tol * np.nanmax(tensor)) + 1e-13 * np.nanmax(tensor)
    assert (abs(tensor - second.tensor) <= allowed)[~np.isnan(tensor)].all()


@law
def test_scaling_lengths(case):
    for s in (1e-9, 1e3):
        fibers = case.fibers and [(c * s, r * s, phase) for c, r, phase in case.fibers]
        scaled = case.but(size=case.size * s, fibers=fibers, resistance=case.resistance * s)
        assert_agree(case.solve(), scaled.solve())


@law
def test_scaling_conductivities(case):
    for s in (1e-12, 1e6):
        scaled = case.but(k={p: k * s for p, k in case.k.items()}, resistance=case.resistance / s)
        assert_agree(case.solve(), scaled.solve(), lambda tensor, s=s: tensor * s)


@law
def test_permuting_axes(case):
    order = np.roll(range(len(case.size)), 1)
    if case.fibers:
        turned = case.but(fibers=[(c[order], r, phase) for c, r, phase in case.fibers])
    else:
        turned = case.but(labels=case.labels.transpose(order))
    turned = turned.but(size=case.size[order])
    assert_agree(case.solve(), turned.solve(), lambda tensor: tensor[order][:, order])


@law
def test_shifting_a_periodic_cell(case):
    case = case.but(periodic=True)
    if case.fibers:
        shift = np.array([0.37, -2.9])
        shifted = case.but(fibers=[(c + shift, r, phase) for c, r, phase in case.fibers])
    else:
        shifted = case.but(labels=np.roll(case.labels, (1, 2), axis=(0, -1)))
    assert_agree(case.solve(), shifted.solve())


@law
def test_tiling_a_periodic_cell(case):
    case = case.but(periodic=True)
    step = case.size * np.eye(len(case.size))[0]
    if case.fibers:
        tiled = case.but(fibers=case.fibers + [(c + step, r, phase) for c, r, phase in case.fibers])
    else:
        tiled = case.but(labels=np.concatenate([case.labels] * 2))
    assert_agree(case.solve(), tiled.but(size=case.size + step).solve())


@law
def test_relabeling_phases(case):
    names = np.array(["z", "a", "m"])
    renamed = case.but(
        k={names[phase]: k for phase, k in case.k.items()},
        fibers=case.fibers and [(c, r, names[phase]) for c, r, phase in case.fibers[::-1]],
        labels=None if case.fibers else names[case.labels],
    )
    assert_agree(case.solve(), renamed.solve())


@law
def test_lying_between_series_and_parallel(case):
    result = case.but(resistance=0).solve()
    shares, k = np.transpose([(f, case.k[phase]) for phase, f in result.volume_fractions.items()])
    assert (result.tensor.diagonal() >= (1 - case.tol) / (shares @ (1 / k))).all()
    assert (result.tensor.diagonal() <= (1 + case.tol) * (shares @ k)).all()


@law
def test_falling_as_resistance_grows(case):
    results = [case.but(resistance=r).solve() for r in (0, 0.3, np.inf)]
    values = np.array([result.tensor.diagonal() for result in results])
    assert (np.diff(values, axis=0) <= case.tol * values[:-1]).all()
    assert values[-1].sum() < 0.99 * values[0].sum()
