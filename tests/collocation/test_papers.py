"""The two published schemes against their printed tables."""

import math

import pytest

import effcond as ec


def solve(scheme, points, diameter, ratio, resistance, **options):
    cell = ec.square_array(math.pi * diameter**2 / 4, pitch=1)
    props = ec.Properties({"matrix": 1, "inclusion": ratio}, resistance)
    return ec.effective_conductivity(
        cell, props, "collocation", scheme=scheme, points=points, **options
    )


@pytest.mark.parametrize(
    ("E", "F", "G", "printed", "converged"),
    [
        (0.5, 10, 1, (1.357178, 1.300483, 1.301952), 1.301275370678),
        (0.9, 1, 10, (0.2167615, 0.2705894, 0.2892665), 0.287989602269),
        (0.9, 10, 50, (0.3216932, 0.3734150, 0.3893184), 0.387762226938),
        (0.99, 10, 100, (0.1234535, 0.1428593, 0.1520798), 0.169704950021),
    ],
)
def test_kolodziej_tables(E, F, G, printed, converged):
    for points, value in enumerate(printed, 2):
        result = solve("kolodziej", points, E, F, 0.5 * G * E / F)
        assert result.value == pytest.approx(value, abs=3e-6)
        assert result.error == pytest.approx(abs(result.value - converged), abs=1e-9)
        assert result.info["unknowns"] == 3 * points - 3


@pytest.mark.parametrize(
    ("points", "printed"), [(2, (5.5602e-3, 0.14905)), (3, (2.1117e-4, 2.7546e-2))]
)
def test_kolodziej_residuals(points, printed):
    info = solve("kolodziej", points, 0.5, 10, 0.025).info
    assert (info["temperature_residual"], info["flux_residual"]) == pytest.approx(printed, rel=2e-3)


@pytest.mark.parametrize(
    ("E", "F", "Bi", "points", "printed"),
    [
        (0.5, 10, 1, 7, 1.2365),
        (0.9, 10, 0.01, 8, 0.2862),
        (0.5, 0.5, 10, 7, 0.8504),
        (0.9, 0.5, 0.1, 8, 0.2386),
    ],
)
def test_mierzwiczak_table(E, F, Bi, points, printed):
    result = solve("mierzwiczak", points, E, F, 0.5 / (Bi * F))
    assert result.value == pytest.approx(printed, abs=1e-4)
    assert result.info["unknowns"] == 2 * points - 1


@pytest.mark.parametrize("scheme", ["mierzwiczak", "kolodziej"])
def test_lost_digits_warn(scheme):
    with pytest.warns(ec.ConvergenceWarning, match="scheme='stable'"):
        result = solve(scheme, 100, 0.9, 10, 5.0, tol=1e-10)
    assert result.error >= abs(result.value - 0.286239594575) - 1e-12


def test_without_points_tol_is_judged_on_the_whole_error():
    with pytest.warns(ec.ConvergenceWarning):
        solve("mierzwiczak", None, 0.9, 10, 5.0)
    assert solve("mierzwiczak", None, 0.9, 10, 5.0, tol=1e-3).converged


@pytest.mark.parametrize("direction", ["x", "y"])
def test_fields_agree_with_the_stable_scheme(direction):
    ours, theirs = (
        solve(scheme, 14, 0.5, 10, 0.05, fields=True, direction=direction)
        for scheme in ("stable", "mierzwiczak")
    )
    assert theirs.temperature == pytest.approx(ours.temperature, abs=1e-6)
    assert theirs.flux == pytest.approx(ours.flux, abs=1e-5)


def test_only_the_square_array():
    with pytest.raises(ec.InputError, match="square cell with one fiber"):
        ec.effective_conductivity(
            ec.hexagonal_array(0.5),
            {"matrix": 1, "inclusion": 2},
            "collocation",
            scheme="kolodziej",
            points=3,
        )
