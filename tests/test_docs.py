"""Every snippet of the manual, every notebook and the quickstart run as a user would run them."""

import re
import runpy
import sys
from pathlib import Path

import pytest

import effcond

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
GUIDES = sorted((ROOT / "docs" / "guides").glob("*.md"))
NOTEBOOKS = sorted((ROOT / "examples" / "notebooks").glob("*.ipynb"))


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES[1:] if blocks(p, "python")], ids=lambda p: p.name
)
def test_snippets(page):
    namespace = {"__name__": "snippet"}
    for number, code in enumerate(blocks(page, "python")):
        exec(compile(code, f"{page.name}, snippet {number}", "exec"), namespace)


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_readme_shows_real_output(capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    # These digits vary with the machine, and with the linear solver that happens to be loaded.
    unsteady = r"(?<=solver )\d\S+|(?<=longitudinal  \d\.\d\d)\d*|(?<=0\.\d\d)\d\d(?=[,\]])"
    for code, shown in zip(blocks(PAGES[0], "python"), blocks(PAGES[0], "text"), strict=True):
        exec(code, {})
        assert re.sub(unsteady, "", capsys.readouterr().out) == re.sub(unsteady, "", shown)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("guide", GUIDES, ids=lambda p: p.name)
def test_a_guide_shows_real_output_and_draws(guide, capsys):
    figure = runpy.run_path(str(ROOT / "examples" / "figures" / "guides.py"))["draw"](guide)
    assert capsys.readouterr().out == "".join(blocks(guide, "text"))
    assert figure.axes[0].has_data()


def test_the_api_page_lists_every_public_name():
    listed = re.findall(r"^::: effcond\.(\w+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    assert sorted(listed) == sorted(effcond.__all__)


def test_quickstart(capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["quickstart.py"])
    runpy.run_path(str(ROOT / "examples" / "quickstart.py"))
    values = re.findall(r"^(?!tensor)\w+ +(\S+) ± ", capsys.readouterr().out, re.MULTILINE)
    assert len(values) == 4 and float(max(values)) / float(min(values)) < 1.001


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: p.name)
def test_notebooks_draw_and_show_no_warning(path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbclient.NotebookClient(nbformat.read(path, as_version=4), timeout=300).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output.text for output in outputs if "Warning" in output.get("text", "")]
