"""Someone who asks for a method by its name in the literature is told a call that works."""

import re

import pytest

import effcond as ec

CELL, PROPS = ec.square_array(0.5), {"matrix": 1, "inclusion": 10}


@pytest.mark.parametrize(
    ("asked", "method"),
    [
        ({"method": "Kirchhoff"}, "network"),
        ({"method": "lu"}, "network"),
        ({"method": "nip"}, "bounds"),
        ({"method": "kolodziej"}, "collocation"),
        ({"method": "FEA"}, "fem"),
        ({"elements": "hex20"}, "fem"),
    ],
)
def test_the_call_in_the_message_works(asked, method):
    with pytest.raises(ec.InputError) as refusal:
        ec.effective_conductivity(CELL, PROPS, **asked)
    options = dict(re.findall(r'(\w+)="(\w+)"', str(refusal.value)))
    result = ec.effective_conductivity(CELL, PROPS, tol=0.02, **options)
    assert result.method == method and result.value == pytest.approx(2.41546738, rel=0.02)


@pytest.mark.parametrize("asked", [{"method": "newton"}, {"iteration": "joint"}])
def test_newton_leads_to_the_inverse_problem(asked):
    with pytest.raises(ec.InputError, match=r"ec\.inverse\.volume_fraction"):
        ec.effective_conductivity(CELL, PROPS, **asked)
