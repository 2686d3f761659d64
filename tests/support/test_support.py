import math
from fractions import Fraction

import numpy as np
import pytest

import effcond as ec
from effcond.support import digits, progress, threads


@pytest.mark.parametrize(("setting", "shown"), [(True, True), (False, False), (None, False)])
def test_a_bar_shows_when_asked_and_never_in_a_log(setting, shown, capsys, monkeypatch):
    monkeypatch.delitem(progress.sys.modules, "ipykernel", raising=False)
    with progress.bar(setting, total=2, label="solving") as bar:
        bar.update()
    assert ("solving" in capsys.readouterr().err) == shown


def test_thread_limits(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 8)
    monkeypatch.setenv("OMP_NUM_THREADS", "4")
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    with threads.limit(2):
        assert threads.count() == 2
    assert threads.count() == 4


def test_a_printed_interval_contains_the_given_one():
    rng = np.random.default_rng(0)
    values = rng.choice([-1, 1], 2000) * 10 ** rng.uniform(-12, 12, 2000)
    errors = abs(values) * 10 ** rng.uniform(-17, 2, 2000)
    for value, error in zip(values.tolist(), errors.tolist(), strict=True):
        printed, reach = map(Fraction, digits.with_error(value, error).split(" ± "))
        assert abs(printed - Fraction(repr(value))) + Fraction(repr(error)) <= reach
        assert reach <= 2.5 * error + 1e-14 * abs(value)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.5, 0.01, "0.50 ± 0.01"),
        (1234.5, 40, "1230 ± 50"),
        (1.4e5, 2.5e7, "100000 ± 3e+07"),
        (0.0, 8e-4, "0 ± 0.0008"),
        (-0.0, 0.0, "0 ± 0"),
        (3.2465e-10, 3e-13, "3.246e-10 ± 4e-13"),
        (2.0, math.inf, "2 ± inf"),
        (2.5, math.nan, "2.5"),
    ],
)
def test_printed_forms(value, error, text):
    assert digits.with_error(value, error) == text


def test_an_image_that_only_claims_to_be_huge_is_refused():
    with pytest.raises(ec.InputError, match="GB of memory"):
        ec.effective_conductivity(np.broadcast_to(np.uint8(0), (10**5,) * 3), {0: 1})
