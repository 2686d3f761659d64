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


def test_a_printed_interval_contains_the_value():
    rng = np.random.default_rng(0)
    for value, share in zip(
        10 ** rng.uniform(-12, 12, 300), 10 ** rng.uniform(-13, 1, 300), strict=True
    ):
        printed, error = map(float, digits.with_error(value, share * value).split(" ± "))
        assert abs(printed - value) <= error <= 2.01 * share * value
        assert error >= share * value * (1 - 1e-8)


def test_an_image_that_only_claims_to_be_huge_is_refused():
    with pytest.raises(ec.InputError, match="GB of memory"):
        ec.effective_conductivity(np.broadcast_to(np.uint8(0), (10**5,) * 3), {0: 1})
