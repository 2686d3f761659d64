import numpy as np
import pytest

import effcond as ec


@pytest.mark.parametrize("resistance", [0, 0.1])
def test_oblique_tensors_agree_with_finite_elements(resistance):
    circles = [((0.1, 0.2), 0.3, "core"), ((0.8, 0.6), 0.35, "coat"), ((0.8, 0.6), 0.2, "core")]
    cell = ec.Cell((1.5, 1), [ec.Circle(*circle) for circle in circles])
    tensors = {
        "matrix": ec.rotate([1, 4], degrees=25),
        "coat": ec.rotate([30, 8], degrees=70),
        "core": ec.rotate([0.1, 0.5], degrees=-40),
    }
    props = ec.Properties(tensors, interface_resistance=resistance)
    elements = ec.effective_conductivity(cell, props, "fem", tol=1e-6)
    for tol in (1e-2, 1e-6):
        bounds = ec.effective_conductivity(cell, props, "bounds", tol=tol)
        apart = np.abs(bounds.tensor - elements.tensor)
        assert (apart <= bounds.tensor_error + elements.tensor_error).all()
