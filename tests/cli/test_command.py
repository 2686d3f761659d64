import contextlib
import csv
import html
import os
import re
import shlex
import signal
import subprocess
import sys
from concurrent.futures import BrokenExecutor, Future
from pathlib import Path

import numpy as np
import pytest

import effcond as ec
from effcond.cli import batch, inputs, main

PHASES = ["-k", "0=1", "-k", "1=10"]


@pytest.fixture(autouse=True)
def scans(tmp_path, monkeypatch):
    """Five laminates, with 10% to 50% of the bright phase."""
    monkeypatch.chdir(tmp_path)
    Path("scans").mkdir()
    for n in range(1, 6):
        np.save(f"scans/{n}.npy", np.where(np.indices((10, 3, 2))[0] < n, 200, 50))


@pytest.fixture
def solves(monkeypatch):
    """The fractions that were solved, in order."""
    seen = []

    def solve(image, *props, **options):
        seen.append(round(10 * image.volume_fractions[1]))
        return ec.effective_conductivity(image, *props, **options)

    monkeypatch.setattr(inputs, "effective_conductivity", solve)
    return seen


def rows(name="out.csv"):
    with open(name, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def run(*words):
    return main([*words, "--segment", *PHASES, "--csv", "out.csv"])


def test_a_folder_of_scans_with_a_damaged_one(capsys):
    Path("scans/0.npy").write_bytes(Path("scans/1.npy").read_bytes()[:150])
    Path("scans/notes.txt").write_text("not a scan")
    assert run("scans") == 1
    damaged, *good = rows()
    assert "cannot read" in damaged["failure"] and damaged["k_x"] == ""
    fractions = np.arange(1, 6) / 10
    assert [float(r["fraction_1"]) for r in good] == pytest.approx(fractions)
    assert [float(r["k_x"]) for r in good] == pytest.approx(ec.models.series(fractions, 1, 10))
    assert [float(r["k_z"]) for r in good] == pytest.approx(ec.models.parallel(fractions, 1, 10))
    assert (float(good[0]["thresholds"]), good[0]["version"]) == (125, ec.__version__)
    assert list(damaged)[:3] == ["file", "k_x", "error_x"]
    said = capsys.readouterr()
    assert "5 solved, 1 failed" in said.out and "[6/6]" in said.err


def test_a_header_and_its_voxels_are_one_scan():
    sitk = pytest.importorskip("SimpleITK")
    sitk.WriteImage(sitk.GetImageFromArray(np.load("scans/1.npy").astype("u1")), "scans/6.hdr")
    assert run("scans") == 0
    assert [Path(row["file"]).suffix for row in rows()] == [".npy"] * 5 + [".hdr"]


def test_a_folder_of_slices_is_one_scan(capsys):
    Path("cores/a").mkdir(parents=True)
    Path("cores/logs").mkdir()
    for z in range(4):
        np.save(f"cores/a/{z}.npy", np.full((3, 3), z // 2))
    assert run("cores") == 0
    (row,) = rows()
    assert float(row["k_z"]) == pytest.approx(20 / 11) and "one scan" in capsys.readouterr().err
    assert run("cores/logs") == 1


def test_a_stopped_run_goes_on_and_a_changed_input_is_solved_again(solves, monkeypatch):
    solve = inputs.effective_conductivity

    def stopping(*given, **options):
        if len(solves) == 2:
            assert len(rows()) == 2
            raise KeyboardInterrupt
        return solve(*given, **options)

    with monkeypatch.context() as patch:
        patch.setattr(inputs, "effective_conductivity", stopping)
        assert run("scans/*.npy") == 130
    finished = rows()
    with open("out.csv.journal", "a") as journal:
        journal.write('\n["cut sh')
    assert run("scans/*.npy") == 0 and solves == [1, 2, 3, 4, 5] and rows()[:2] == finished
    np.save("scans/2.npy", np.indices((10, 3, 3))[0] < 7)
    assert run("scans") == 0 and solves[5:] == [7]
    assert run("scans/1.npy", "--direction", "y") == 0 and solves[6:] == [1]


def test_a_worker_that_dies_costs_one_file(monkeypatch):
    class Pool:
        broken = False

        def submit(self, job):
            self.broken |= job.args[0].args[0].name == "2.npy"
            if self.broken:
                raise BrokenExecutor
            (future := Future()).set_result(job())
            return future

    monkeypatch.setattr(batch, "Workers", lambda _: contextlib.nullcontext(Pool()))
    assert run("scans", "--jobs", "2") == 1
    assert ["died" in row["failure"] for row in rows()] == [False, True, False, False, False]


@pytest.mark.skipif(os.name == "nt", reason="needs process groups")
def test_ctrl_c_ends_workers_that_are_busy():
    for n in range(40):
        np.save(f"scans/slow{n}.npy", np.random.default_rng(n).random((30, 30, 30)))
    words = ["scans", "--segment", *PHASES, "--csv", "out.csv", "--jobs", "2"]
    with subprocess.Popen(
        [sys.executable, "-m", "effcond", *words],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as command:
        assert command.stderr.readline().startswith("[1/45]")
        os.killpg(command.pid, signal.SIGINT)
        said = command.communicate(timeout=120)[1]  # the pipe closes with the last worker
    assert command.returncode == 130 and "Traceback" not in said
    assert f"Interrupted after {len(rows())} of 45" in said


@pytest.mark.skipif(os.name == "nt", reason="Windows does not allow these names")
def test_names_stay_text_and_the_report_gives_a_command_that_repeats_it(solves, capsys):
    pytest.importorskip("matplotlib")
    name = "=1+1 <b>é&'.npy"
    Path("scans/1.npy").rename(name)
    Path("2024").mkdir()
    assert run(name, "2024", "--crop", "x=-10:5") == 1
    assert run(name, "2024", "--crop", "x=-10:5", "--report", "out.html") == 1 and solves == [2]
    assert [row["file"] for row in rows()] == [f"./{name}", "./2024"]
    page = Path("out.html").read_text("utf-8")
    assert "<b>" not in page and html.escape(name) in page
    assert re.findall(r'(?:src|href)="(?!#)(.{10})', page) == ["data:image"]
    command = html.unescape(re.search(r"To repeat it:</p><pre>(.*?)</pre>", page)[1])
    capsys.readouterr()
    assert main(shlex.split(command)[1:]) == 0
    assert html.escape(capsys.readouterr().out.strip()) in page and solves == [2, 2]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_job_file(encoding):
    Path("scans/5.npy").rename("Zoë's core #1.npy")
    text = """# five\r\neffcond "Zoë's core #1.npy" \\\r\n--threshold 99 -k 0=1 # air
    -k 1=10:20:30 --spacing 1e-3 --resistance 0:1=1e-2 --csv out.csv"""
    Path("job.txt").write_bytes(text.encode(encoding))
    assert main(["@job.txt"]) == 0
    (row,) = rows()
    assert (float(row["k_x"]), float(row["k_y"])) == pytest.approx((1 / 1.55, 10.5))


def test_the_options_for_a_scan_reach_the_library():
    x, y = np.ogrid[-23.5:24, -23.5:24]
    noise = np.random.default_rng(0).normal(0, 0.02, (48, 48))
    np.save("disc.npy", np.tanh(14 - np.hypot(x, y)) + x / 100 + noise)
    known = ["--contacts", "real", "--fraction", "1=0.27:0.005", "--spacing", "2e-6"]
    assert run("disc.npy", "--without-shading", *known, "--pore-size", "1", "--surface-areas") == 0
    scan = ec.read_image("disc.npy", spacing=2e-6).without_shading().segment()
    specimen = scan.smooth(contacts="real", fraction={1: (0.27, 0.005)})
    result = ec.effective_conductivity(specimen, {0: 1, 1: 10})
    found = [float(rows()[0][name]) for name in ("low_x", "high_x", "pore_size", "area_0_1")]
    assert found[:2] == pytest.approx(result.interval, rel=1e-3)
    assert found[2:] == pytest.approx([np.pi * 14e-6, 28 * np.pi / 48**2 / 2e-6], rel=0.03)


def test_a_mesh_a_warning_and_gray_values(capsys):
    mesh = ec.square_array(0.3).to_mesh(0.5)
    meshio = pytest.importorskip("meshio")
    cells = [(block.type, block.data) for block in mesh.to_meshio().cells[:1]]
    meshio.write("block.inp", meshio.Mesh(mesh.points, cells))
    phase = ec.read_mesh("block.inp").phases[0]
    assert main(["block.inp", "-k", f"{phase}=3", "--csv", "out.csv"]) == 0
    assert float(rows()[0]["k_y"]) == pytest.approx(3)
    meshio.write("block.vtk", meshio.Mesh(mesh.points, cells))  # an image's extension too
    assert main(["block.vtk", "-k", "matrix=3"]) == 0
    np.save("gray.npy", np.arange(64).reshape(8, 8))
    assert main(["gray.npy", *PHASES]) == 1 and "--segment" in capsys.readouterr().err
    assert run("gray.npy", "--tol", "1e-17") == 0 and "tol" in rows()[0]["warnings"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["-k", "2=0,026"], "decimal point"),
        (["-k", "2=-1"], "at least 0"),
        (["-k", "1=2"], "given twice"),
        (["-k", "12"], "a name, = and a value"),
        (["--csv", "scans/1.npy"], "must end in .csv"),
        (["--csv", "missing/out.csv"], "folder is missing"),
        (["image.csv", "--csv", "image.csv"], "both an input and an output"),
        (["--jobs", "0"], "at least 1"),
        (["@missing.txt"], "no such file"),
    ],
)
def test_a_wrong_command_ends_at_once(words, message, capsys, solves):
    Path("image.csv").write_text("0,1\n1,1\n")
    with pytest.raises(SystemExit, match="2"):
        sys.exit(main(["scans", *PHASES, *words]))
    assert message in capsys.readouterr().err and not solves
    assert Path("image.csv").read_text() == "0,1\n1,1\n"


@pytest.mark.parametrize(
    ("flag", "shown"), [("--help", "examples:"), ("--version", ec.__version__)]
)
def test_help_and_version(flag, shown, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([flag])
    assert shown in capsys.readouterr().out
