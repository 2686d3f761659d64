"""The picture of the bounds' elements and nips."""

import math

import numpy as np
import pytest

import effcond as ec

pyplot = pytest.importorskip("matplotlib.pyplot")
PROPS = {"matrix": 1, "inclusion": 10}


def area(outlines):
    z = outlines @ [1, 1j]
    return (z.conj() * np.roll(z, -1, axis=1)).imag.sum() / 2


def test_the_elements_tile_the_cell_and_the_nips_have_their_area():
    cell, width = ec.square_array(math.pi / 4, pitch=1), 0.06
    result = ec.effective_conductivity(
        cell, PROPS, nips="isotropic", nip_half_width=width, fields=True, tol=1e-2
    )
    field = result.field
    segment = width * math.sqrt(0.25 - width**2) + math.asin(2 * width) / 4
    assert area(field.outlines) == pytest.approx(1)
    assert area(field.outlines[field.nips]) == pytest.approx(4 * (width - segment), rel=0.02)
    ax = result.plot(show="mesh")
    filled = sum((each.get_facecolors()[:, 3] == 1).sum() for each in ax.collections)
    assert filled >= field.nips.sum() > 0
    pyplot.close(ax.figure)


def test_another_method_is_told_what_to_draw():
    result = ec.effective_conductivity(ec.square_array(0.3), PROPS, fields=True)
    with pytest.raises(ec.InputError, match="to_mesh"):
        result.plot(show="mesh")
