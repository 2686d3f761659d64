"""Nastran decks: two squares side by side, with properties 1 and 2."""

import meshio
import numpy as np
import pytest

import effcond as ec

HEAD = "SOL 153\nCEND\nTITLE = Cut, 1, 2, 3\n  SPC = 1\nBEGIN BULK\n"
GRIDS = """\
$ small, large and free fields, and tabs
GRID           1              0.      0.      0.
GRID    2               1.+0    0.      0.
GRID*                  3                             2.0             0.0+G3
GRID,4,,0.,10.-1,0.
grid\t5\t\t1.D0\t1.\t0.
GRID,60,0,2.,1. $ no z
""".replace("0.0+G3", "0.0\n*                    0.0")
SOFT = "CQUAD4  1       1       1       2       5       4\n"
HARD = """\
CTRIA3* 2               2               2               3               *A
CTRIA3,3,2,2,5,60
*A      60
"""
REST = "PSHELL,1,1,1.\nMAT4,1,1.\nCONM2,9,1,2,3,4\nCBAR,8,7,1,4,5\n"
DECK = HEAD + GRIDS + SOFT + HARD + REST + "ENDDATA\n"


def read(folder, text, **options):
    (folder / "a.bdf").write_text(text)
    return ec.read_mesh(folder / "a.bdf", **options)


def assert_two_squares(mesh):
    assert mesh.size == pytest.approx((2, 1))
    assert mesh.volume_fractions == pytest.approx({1: 0.5, 2: 0.5})


def test_every_style_of_field(tmp_path):
    mesh = read(tmp_path, DECK)
    assert_two_squares(mesh)
    assert mesh.boundaries[7][0].nodes.tolist() == [[0, 3]]
    assert_two_squares(read(tmp_path, DECK, regions="nastran:ref"))
    (tmp_path / "a.dat").write_text(DECK)
    result = ec.effective_conductivity(tmp_path / "a.dat", {1: 1, 2: 10})
    assert result.value == pytest.approx(20 / 11)


@pytest.mark.parametrize("line", ["INCLUDE 'sub/hard.inc'", "include 'sub\\\n    hard.inc' $ x"])
def test_a_layer_in_an_include(tmp_path, line):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub/hard.inc").write_text("INCLUDE deeper.inc\nENDDATA\n")
    (tmp_path / "sub/deeper.inc").write_text(HARD)
    assert_two_squares(read(tmp_path, HEAD + line + "\n" + GRIDS + SOFT + "ENDDATA"))


@pytest.mark.parametrize(
    "cards",
    [
        "GRID,60,5,0.,-1.\nCORD2R,5,,1.,1.,0.,1.,1.,7.\n,1.,3.,0.\n",
        "GRID,60,,1.,90.\nGRDSET,,5\nCORD2C,5,,2.,0.,0.,2.,0.,1.,+\n+,3.,0.,0.\n",
        "GRID,60,6,1.,90.,90.\nCORD2S,6,5,1.,0.,0.,1.,0.,1.\n,2.\nCORD2R,5,,1.,0.,0.,1.,0.,1.\n,2.\n",
    ],
)
def test_nodes_in_other_coordinate_systems(tmp_path, cards):
    basic = "".join(f"GRID,{i + 1},0,{i % 3}.,{i // 3}.\n" for i in range(5))
    mesh = read(tmp_path, basic + cards + SOFT + HARD + "ENDDATA")
    np.testing.assert_allclose(mesh.points[-1], [2, 1], atol=1e-15)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("CTRIA3,3", "CNOVEL,3", "the card CNOVEL is not supported"),
        ("CTRIA3,3", "CTRIAX6,3", "the card CTRIAX6 is not supported"),
        ("CTRIA3,3,2,2,5,60", "CTRIA3 3 2 2 5 60", "neither fixed columns nor commas"),
        ("CTRIA3,3,2,2,5,60", "CTRIA6,3,2,2,5,60,1,,4", "CTRIA6 3 lists 5 nodes"),
        ("CTRIA3,3,2,2,5,60", "=,*1,=,=,*2,=", "replication"),
        ("CTRIA3,3", "CTRIA3,1", "element 1 is defined twice"),
        ("GRID,60,0", "GRID,61,0", "GRID 60 is used but never defined"),
        ("GRID,60,0", "GRID,60,4", "coordinate system 4 is used but never defined"),
        ("10.-1", "ten", "GRID 4 has 'TEN' where a number belongs"),
        ("MAT4,1,1.", "INCLUDE 'gone.bdf'", "gone.bdf, which does not exist"),
        ("MAT4,1,1.", "INCLUDE 'a.bdf'", "includes itself"),
        ("MAT4,1,1.", "BEGIN SUPER=1", "BEGIN SUPER"),
    ],
)
def test_what_would_be_lost_is_refused_by_name(tmp_path, old, new, message):
    with pytest.raises(ec.InputError, match=f"a.bdf: .*{message}"):
        read(tmp_path, DECK.replace(old, new))


def test_a_cut_deck(tmp_path, cuts):
    read(tmp_path, DECK.rstrip())
    assert not list(cuts(tmp_path / "a.bdf", ec.read_mesh, 60))
    with pytest.warns(UserWarning, match="no ENDDATA"):
        read(tmp_path, GRIDS + SOFT)


def test_material_axes_are_a_warning(tmp_path):
    deck = DECK.replace("2,5,60", "2,5,60,45.")
    with pytest.warns(UserWarning, match="THETA or MCID of CTRIA3 3"):
        read(tmp_path, deck)
    read(tmp_path, deck, orientation=False)


@pytest.mark.parametrize("style", ["free", "fixed-large"])
def test_what_meshio_writes(tmp_path, style):
    built = ec.box_mesh((1, 2, 3), 2, order=2)
    cells = [(block.kind, block.nodes) for block in built.blocks]
    meshio.write(tmp_path / "a.nas", meshio.Mesh(built.points, cells), point_format=style)
    mesh = ec.read_mesh(tmp_path / "a.nas")
    assert mesh.phases == ("matrix",)
    np.testing.assert_array_equal(mesh.blocks[0].nodes, built.blocks[0].nodes)


@pytest.mark.parametrize(
    ("second", "properties", "phases"),
    [("", "PSHELL,4,1\nPSHELL,5,2\n", (4, 5)), ("9", "", (4, 9)), ("", "", ("matrix",))],
)
def test_a_blank_property_id_is_that_of_the_element(tmp_path, second, properties, phases):
    """With no property anywhere, as meshio writes, all elements are one region."""
    nodes = "GRID,1,,0.,0.\nGRID,2,,1.,0.\nGRID,3,,1.,1.\nGRID,4,,0.,1.\n"
    text = f"{nodes}CTRIA3,4,,1,2,3\nCTRIA3,5,{second},1,3,4\n{properties}ENDDATA\n"
    (tmp_path / "a.bdf").write_text(text)
    assert ec.read_mesh(tmp_path / "a.bdf").phases == phases
