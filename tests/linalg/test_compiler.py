"""Whatever is wrong with the cache on disk, a kernel compiles and runs."""

import errno
import importlib
import os
import subprocess
import sys

import pytest

numba = pytest.importorskip("numba")

from numba.core.caching import IndexDataCacheFile  # noqa: E402

from effcond.linalg.compiler import kernel  # noqa: E402


def doubled(x):
    return 2 * x


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda b: b[: len(b) // 2], lambda b: b[::-1]])
def test_a_damaged_file_is_replaced(cache, suffix, damage):
    kernel(doubled)(1)
    (path,) = cache.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert kernel(doubled)(2) == 4
    later = kernel(doubled)
    assert later(3) == 6
    assert later.stats.cache_hits


def test_a_full_disk_costs_only_the_cache(cache, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert kernel(doubled)(2) == 4
    assert not list(cache.rglob("*.nb?"))


@pytest.mark.parametrize("edit", [("2 * x", "5 * x"), ("OFFSET = 1", "OFFSET = 4")])
def test_an_edit_to_what_a_kernel_inlines_compiles_it_again(cache, monkeypatch, edit):
    imports = "from effcond.linalg.compiler import kernel, piece\n"
    parts = f"{imports}OFFSET = 1\n@piece\ndef scaled(x):\n    return 2 * x\n"
    (cache / "outer.py").write_text(
        f"{imports}from parts import OFFSET, scaled\n@kernel\ndef f(x):\n"
        "    return scaled(x) + OFFSET\n"
    )
    monkeypatch.syspath_prepend(cache)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(source):
        (cache / "parts.py").write_text(source)
        importlib.invalidate_caches()
        function = importlib.import_module("outer").f
        value = function(1)
        del sys.modules["outer"], sys.modules["parts"]
        return value, bool(function.stats.cache_hits)

    assert [run(parts), run(parts), run(parts.replace(*edit))] == [
        (3, False),
        (3, True),
        (6, False),
    ]


@pytest.mark.parametrize(
    ("sabotage", "cause"),
    [
        ("import os; os.environ['NUMBA_DISABLE_JIT'] = '1'", "switched off"),
        ("import numba.core.caching as c; del c.FunctionCache", "has changed"),
        ("from effcond.linalg import compiler; compiler.OPTIONS['_gone'] = 1", "has changed"),
    ],
)
def test_without_working_kernels_pyamg_solves_after_one_warning(tmp_path, sabotage, cause):
    script = f"""
{sabotage}
import warnings, numpy as np, effcond as ec
from effcond.grid import solver_choice
solver_choice._spent = 100.0
layers = ec.Image(np.arange(14)[:, None, None] % 2 * np.ones((14, 14), int))
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    for options in ({{}}, {{"solver": "multigrid"}}, {{"method": "fem"}}):
        result = ec.effective_conductivity(layers, {{0: 1, 1: 3}}, direction=0, **options)
        assert abs(result.value - 1.5) <= result.error and result.info["solver"] != "multigrid"
(message,) = [str(w.message) for w in caught if w.category is UserWarning]
assert {cause!r} in message and "PyAMG" in message
"""
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], check=True, env=environment)
