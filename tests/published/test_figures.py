import math
import runpy
import sys
from pathlib import Path

import pytest

plt = pytest.importorskip("matplotlib.pyplot")
FOLDER = Path(__file__).resolve().parents[2] / "examples" / "figures"


# The other scripts are longer runs of the same calls.
@pytest.mark.parametrize(("paper", "pictures"), [("network_chapter", 2), ("grove", 3)])
def test_a_script_saves_its_pictures(monkeypatch, tmp_path, paper, pictures):
    monkeypatch.syspath_prepend(FOLDER)
    monkeypatch.setattr(sys, "argv", [paper, str(tmp_path / "new")])
    names = runpy.run_path(str(FOLDER / f"{paper}.py"))
    plt.close("all")
    assert len(list(tmp_path.glob("new/*.png"))) == pictures
    if paper == "grove":  # the center of his disc is at the mean of the rim's temperature
        assert names["solution"].at((0, 0)) == pytest.approx(1 / math.pi, abs=1e-4)
