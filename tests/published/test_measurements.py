"""The page of measurements shows what the cases predict, the misses too."""

from pathlib import Path

import pytest

import effcond as ec
from effcond.published.__main__ import main

PAGE = (Path(__file__).resolve().parents[2] / "docs" / "measurements.md").read_text("utf-8")


def test_the_page_has_each_prediction_for_the_thesis(capsys):
    assert main(["grove", "--measurements"]) == 0
    out = capsys.readouterr().out
    assert (out.count("agrees"), out.count("MISSES")) == (6, 8)
    for line in out.splitlines():
        if "predicted " in line and "±" in line:
            assert line.partition("predicted ")[2].split()[0] in PAGE


def test_a_bar_follows_from_the_turned_tensor():
    cases = {case.label: case for case in ec.published.measurements()}
    (kxx, kxy), (_, kyy) = ec.rotate((58, 1.4), degrees=20)  # no heat crosses the bar's sides
    assert cases["bar at 20°, gradient ratio"].compute() == pytest.approx(kxy / kyy)
    assert cases["bar at 20°, conductivity"].compute() == pytest.approx(kxx - kxy**2 / kyy)
    with pytest.raises(AssertionError, match="apparatus"):
        cases["bar at 20°, conductivity"].check()


def test_the_page_has_the_prediction_for_the_bed():
    shown = float(PAGE.partition("| 0.545 to 0.570 | ")[2].split()[0].strip("*"))
    assert ec.published.measurements()[-1].compute() == pytest.approx(shown, rel=0.03)
