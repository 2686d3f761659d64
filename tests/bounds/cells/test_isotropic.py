import math
import re

import pytest

import effcond as ec

#: Machado and Cruz's Table 1, by fraction and half width: lower and upper at the ratios 2, 10, 50.
PRINTED = {
    (0.75, 0.06): (1.620, 1.686, 4.240, 5.833, 6.793, 23.61),
    (0.75, 0.04): (1.647, 1.683, 4.524, 5.653, 7.714, 21.77),
    (0.78, 0.06): (1.671, 1.719, 4.983, 6.126, 9.575, 24.66),
    (0.78, 0.04): (1.695, 1.717, 5.369, 6.004, 11.76, 22.96),
    (0.785, 0.06): (1.680, 1.724, 5.16, 6.19, 10.5, 24.9),
    (0.785, 0.04): (1.704, 1.723, 5.59, 6.08, 13.5, 23.3),
    (math.pi / 4, 0.06): (1.681, 1.725, 5.18, 6.19, 10.6, 24.9),
    (math.pi / 4, 0.04): (1.705, 1.723, 5.61, 6.09, 13.7, 23.3),
}
#: The same models, converged by another solver.
CONVERGED = {
    (0.75, 0.06): (1.6193, 1.6858, 4.2357, 5.8106, 6.7807, 23.409),
    (0.75, 0.04): (1.6469, 1.6828, 4.5212, 5.6328, 7.7025, 21.572),
    (0.78, 0.06): (1.6703, 1.7188, 4.9794, 6.1195, 9.5593, 24.583),
    (0.78, 0.04): (1.6951, 1.7170, 5.3661, 5.9996, 11.749, 22.906),
    (0.785, 0.06): (1.6796, 1.7244, 5.1591, 6.1811, 10.4885, 24.814),
    (0.785, 0.04): (1.7039, 1.7230, 5.5841, 6.0809, 13.4864, 23.231),
    (math.pi / 4, 0.06): (1.6804, 1.7249, 5.1747, 6.1862, 10.5768, 24.834),
    (math.pi / 4, 0.04): (1.7046, 1.7235, 5.6037, 6.0880, 13.6734, 23.261),
}


def bounds(cell, ratio, resistance=0.0, nips="isotropic", **options):
    props = ec.Properties({"matrix": 1, "inclusion": ratio}, interface_resistance=resistance)
    return ec.effective_conductivity(cell, props, "bounds", nips=nips, **options)


@pytest.mark.parametrize("case", PRINTED)
@pytest.mark.parametrize(("column", "ratio"), [(0, 2), (2, 10), (4, 50)])
def test_the_papers_table(case, column, ratio):
    result = bounds(ec.square_array(case[0]), ratio, nip_half_width=case[1])
    pair = result.lower, result.upper
    assert pair == pytest.approx(CONVERGED[case][column : column + 2], abs=1e-3)
    assert pair == pytest.approx(PRINTED[case][column : column + 2], rel=0.015)
    assert result.converged
    assert result.info["nips"] == 2


@pytest.mark.parametrize(("ratio", "resistance"), [(30, 0), (0, 0), ((2, 20), 0.02)])
def test_nips_across_the_faces_bracket_the_resolved_answer(ratio, resistance):
    circles = [ec.Circle((0.1, 0.1), 0.25), ec.Circle((0.7, 0.9), 0.195)]
    cell = ec.Cell((1, 1), circles)
    wide, sharp = (bounds(cell, ratio, resistance, nips) for nips in ("isotropic", "resolved"))
    assert wide.info["nips"] == 1
    assert (abs(wide.tensor - sharp.tensor) + sharp.tensor_error < wide.tensor_error).all()


def test_a_gap_above_the_threshold_is_resolved():
    result = bounds(ec.square_array(0.75), 10, nip_threshold=0.02)
    assert result.info["nips"] == 0
    assert result.value == pytest.approx(4.944265912616, rel=1e-6)


def test_nips_that_meet_are_named_with_a_width_that_fits():
    trio = [ec.Circle((x, y), 0.5) for x, y in ((0, 0), (1, 0), (0.5, 0.75**0.5))]
    cell = ec.Cell((4, 4), trio)
    with pytest.raises(ec.InputError, match="meets the nip between") as caught:
        bounds(cell, 10, nip_half_width=0.26)
    assert all(f"inclusions[{n}]" in str(caught.value) for n in range(3))
    width = float(re.search(r"Take nip_half_width=([\d.]+)", str(caught.value))[1])
    wide, sharp = bounds(cell, 10, nip_half_width=width), bounds(cell, 10, nips="resolved")
    assert width == pytest.approx(0.25, abs=2e-3)
    assert wide.lower < sharp.lower < sharp.upper < wide.upper


def test_two_nips_of_one_fiber_are_told_apart():
    cell, props = ec.square_array(0.75), {"matrix": 1, "inclusion": 10}
    with pytest.raises(ec.InputError, match=r"a periodic copy of .* meets .* another copy of"):
        ec.effective_conductivity(cell, props, "bounds", nips="isotropic", nip_half_width=0.4)
