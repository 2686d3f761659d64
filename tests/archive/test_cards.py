import re
import shutil
import subprocess
from functools import partial

import numpy as np
import pytest

import effcond as ec
from effcond import heat

FULL = np.array([[11.0, 1.2, 1.3], [1.2, 22.0, 2.3], [1.3, 2.3, 33.0]])


@pytest.fixture
def card(tmp_path):
    def lines(conductivity, comments=False, **options):
        ec.write_card(tmp_path / "card.inp", conductivity, **options)
        found = (tmp_path / "card.inp").read_text("ascii").splitlines()
        assert max(map(len, found)) <= 132
        kept = [line for line in found if line.startswith(("**", "!")) == comments]
        return " ".join(" ".join(line.split()[1:]) for line in kept) if comments else kept

    return lines


def uniform(k, dim=3, periodic=True):
    return ec.effective_conductivity(ec.Image(np.zeros((2,) * dim, int), periodic=periodic), {0: k})


def test_each_program_has_its_own_order(card):
    assert card(FULL, name="Ply-1", density=1600, specific_heat=900) == [
        *("*MATERIAL, NAME=Ply-1", "*CONDUCTIVITY, TYPE=ANISO", "11, 1.2, 22, 1.3, 2.3, 33"),
        *("*DENSITY", "1600", "*SPECIFIC HEAT", "900"),
    ]
    assert card(FULL, program="calculix")[2] == "11, 22, 33, 1.2, 1.3, 2.3"
    assert card(2.5)[1:] == ["*CONDUCTIVITY, TYPE=ISO", "2.5"]
    assert card(ec.rotate((1, 2, 3), 90))[1:] == ["*CONDUCTIVITY, TYPE=ORTHO", "2, 1, 3"]


def test_ansys_gets_each_temperature_on_a_line_of_its_own(card):
    curve = ec.sweep(lambda T: uniform((1, 2, 30 + T)), {"T": [0, -20]})
    lines = card(curve, program="ansys", number=4, density=1600)
    assert lines[-7:] == [
        *("MPTEMP", "MPTEMP,1,-20", "MPTEMP,2,0", "MPDATA,KZZ,4,1,10", "MPDATA,KZZ,4,2,30"),
        *("MP,DENS,4,1600", "MPTEMP"),
    ]
    with pytest.raises(ec.InputError, match="at most 100 temperatures"):
        card(ec.sweep(lambda T: T, {"T": range(1, 102)}), program="ansys")


def test_what_cannot_be_written_leaves_the_old_file_and_the_advice_works(card, tmp_path):
    for k, program in ((FULL, "ansys"), (uniform((11, 22, 33), periodic=False), "ansys")):
        (tmp_path / "card.inp").write_text("old")
        with pytest.raises(ec.InputError, match="diagonal=True"):
            card(k, program=program)
        assert (tmp_path / "card.inp").read_text() == "old"
        assert card(k, program=program, diagonal=True) == [
            *("MP,KXX,1,11", "MP,KYY,1,22", "MP,KZZ,1,33")
        ]


@pytest.mark.parametrize("periodic", [True, False])
def test_a_cross_section_is_placed_as_by_to_3d(card, periodic):
    section = uniform((1, 2, 9), 2, periodic)
    assert card(section, diagonal=True)[2] == "1, 2, 9"
    assert card(section, diagonal=True, fiber_axis="x")[2] == "9, 1, 2"
    assert card(section, diagonal=True, fiber_axis="y")[2] == "2, 9, 1"
    words = card(section, True, diagonal=True, fiber_axis="x")
    assert re.search(r"normal is x.*along y, \S+ along z", words)


def test_comments_give_the_origin_and_the_error_and_names_stay_in_them(card):
    name = "résine\n*STEP $ FINISH"
    cells = partial(ec.random_fibers, 0.3, 4)
    runs = ec.ensemble(cells, {"matrix": 1, "inclusion": 5}, n=3, tol=1e-3)
    words = card(runs, True)
    assert "mean of 3 cells" in words and f"{runs.error:.2g} along x" in words
    assert ec.__version__ in words and "fraction of inclusion 0.3" in words
    result = ec.effective_conductivity(
        ec.Cell(1, [ec.Circle((0, 0), 0.2, name)]), {name: 2, "matrix": 1}
    )
    assert len(card(result)) == len(card(result, program="ansys")) == 3
    assert "$" not in card(result, True, program="ansys")


def test_quantities_and_tables(card):
    u = pytest.importorskip("pint").UnitRegistry()
    curve = ec.sweep(lambda T: 2, {"T": u.Quantity([0, 100], "degC")})
    specific_heat = heat.Table([250, 400] * u.K, [0.8, 1.1] * u("J/g/K"), of="T")
    assert card(curve, density=1.6 * u("g/cm^3"), specific_heat=specific_heat)[2:] == [
        *("2, 273.15", "2, 373.15", "*DENSITY", "1600", "*SPECIFIC HEAT", "800, 250", "1100, 400")
    ]
    with pytest.raises(ec.InputError, match="density must be a density"):
        card(1, density=specific_heat)


@pytest.mark.parametrize(
    ("k", "options", "message"),
    [
        (1, {"program": "nastran"}, "program must be one of"),
        *((1, {"name": name}, "name must be") for name in ("a b", "1a", "é", "a" * 81, "a\n")),
        (1, {"density": -1}, "above 0"),
        (1, {"specific_heat": lambda T: T}, "heat.Table"),
        ((1, 2), {}, "no value along z"),
    ],
)
def test_bad_input(card, k, options, message):
    with pytest.raises(ec.InputError, match=message):
        card(k, **options)


def calculix(folder, mesh):
    """The steady temperatures at the nodes of a mesh of 20-node bricks, with the card there."""
    (block,) = mesh.to_meshio().cells[:1]
    x = mesh.points[:, 0]
    deck = ["*NODE, NSET=ALL"]
    deck += [f"{i}, {x:.12g}, {y:.12g}, {z:.12g}" for i, (x, y, z) in enumerate(mesh.points, 1)]
    deck += ["*ELEMENT, TYPE=C3D20, ELSET=BRICK"]
    for i, nodes in enumerate(block.data + 1, 1):
        deck += [", ".join(map(str, [i, *nodes[:10]])) + ",", ", ".join(map(str, nodes[10:]))]
    deck += ["*INCLUDE, INPUT=card.inp", "*SOLID SECTION, ELSET=BRICK, MATERIAL=COMPOSITE"]
    deck += ["*INITIAL CONDITIONS, TYPE=TEMPERATURE", "ALL, 400", "*STEP"]
    deck += ["*CONTROLS, PARAMETERS=FIELD", "1e-6, 1e-6", "*HEAT TRANSFER, STEADY STATE", "1, 1"]
    deck += ["*BOUNDARY"]
    deck += [f"{i + 1}, 11, 11, {300 + 200 * x[i]:g}" for i in np.flatnonzero((x == 0) | (x == 1))]
    deck += ["*NODE PRINT, NSET=ALL", "NT", "*END STEP", ""]
    (folder / "brick.inp").write_text("\n".join(deck))
    subprocess.run(["ccx", "brick"], cwd=folder, check=True, capture_output=True, timeout=60)
    rows = re.findall(r"^ +\d+ +(\S+) *$", (folder / "brick.dat").read_text(), re.M)
    return np.array(rows[-len(x) :], dtype=float)


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
def test_calculix_agrees_with_heat_for_a_full_tensor_that_depends_on_temperature(tmp_path):
    def solve(T):
        fiber = ec.Uniaxial(T**2 / 2e4, 1, axis=(3, 2, T / 400))
        return ec.effective_conductivity(
            ec.Image([[[0, 1], [1, 1]]] * 2, periodic=True), {0: 1, 1: fiber}
        )

    curve = ec.sweep(solve, {"T": [250, 400, 550]})
    mesh = ec.box_mesh((1, 0.8, 0.6), (8, 6, 5))
    faces = [heat.Temperature("xmin", 300), heat.Temperature("xmax", 500)]
    ours = heat.Problem(mesh, heat.Material(curve), faces).steady().temperature
    ec.write_card(tmp_path / "card.inp", curve, program="calculix", density=2, specific_heat=3)
    assert np.abs(calculix(tmp_path, mesh) - ours).max() < 1e-3 * (500 - 300)
