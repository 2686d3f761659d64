"""Abaqus's abbreviations, surfaces and coordinate systems."""

import numpy as np
import pytest

import effcond as ec

# Five unit squares along x; nodes 1 to 6 are at y = 0, and 7 to 12 at y = 1.
NODES = "*Node\n" + "".join(f"{i + 1}, {i % 6}, {i // 6}\n" for i in range(12))
CELLS = "*Element, type=DC2D4, elset=all\n" + "".join(
    f"{i}, {i}, {i + 1}, {i + 7}, {i + 6}\n" for i in range(1, 6)
)
SURFACES = """*Elset, elset=first\n1\n*Nset, nset=end\n6, 12
*Surface, name=left\nfirst, S4\n*Surface, name=bottom, type=ELEM\nall, S1
*Surface, name=right, type=NODE\nend, 1.\n*Surface, name=rim\nall,\n"""


def read(folder, text, **options):
    (folder / "a.inp").write_text(text)
    return ec.read_mesh(folder / "a.inp", **options)


def midpoints(mesh, name):
    return sorted(map(tuple, mesh.points[mesh.boundaries[name][0].nodes].mean(axis=1).tolist()))


@pytest.mark.parametrize("word", ["generate", "GEN", "g"])
def test_an_abbreviated_parameter(tmp_path, word):
    mesh = read(tmp_path, f"{NODES}{CELLS}*ELS, ELS=good, {word}\n1, 4\n")
    found = ec.effective_conductivity(mesh, {"good": 10.0, "all": 1.0}, direction="y")
    assert found.value == pytest.approx(8.2)


def test_abbreviated_keywords_and_values(tmp_path):
    (tmp_path / "nodes.inp").write_text(NODES)
    text = f"*INCL, INP=nodes.inp\n{CELLS}*SOLID SECT, ELS=all, MAT=m, ORIENT=o\n"
    text += "*ORIENT, NAM=o, SYS=CYL, DEF=COORD\n2.5, -1e6, 0, 2.5, -1e6, 1\n"
    found = ec.effective_conductivity(read(tmp_path, text), {"all": ec.Uniaxial(10, 1)})
    assert np.diag(found.tensor) == pytest.approx([1, 10])


def test_what_is_not_understood_is_said(tmp_path):
    with pytest.warns(UserWarning, match=r"GENERAT3 of \*ELSET is not understood"):
        read(tmp_path, f"{NODES}{CELLS}*Elset, elset=a, generat3\n1, 4\n")
    with pytest.raises(ec.InputError, match="OR may be short for ORIENTATION OR ORDER"):
        read(tmp_path, f"{NODES}{CELLS}*Solid Section, elset=all, or=o\n")
    with pytest.raises(ec.InputError, match=r"\*NFILL is not supported"):
        read(tmp_path, f"{NODES}*NFIL\na, b, 2\n{CELLS}")
    for surface in ("crop\nleft\n0, 0, 0, 1, 1, 1", "type=segments\nSTART, 0, 0"):
        with pytest.warns(UserWarning, match="'s' is not among the mesh's boundaries"):
            read(tmp_path, f"{NODES}{CELLS}{SURFACES}*Surface, name=s, {surface}\n")
    sections = "*Solid Section, elset=all, material=a\n,\n*Solid Section, elset=first, material=b\n"
    read(tmp_path, f"{NODES}{CELLS}{SURFACES}{sections}1.\n")
    with pytest.warns(UserWarning, match="differ in thickness"):
        read(tmp_path, f"{NODES}{CELLS}{SURFACES}{sections}2.\n")


BOTTOM = [(x + 0.5, 0) for x in range(5)]


@pytest.mark.parametrize(
    ("card", "expected"),
    [
        ("*Surface, name=s, combine=UNION\nleft,\nbottom, left", [(0, 0.5), *BOTTOM]),
        ("*Surface, name=s, comb=INTER\nrim, bottom", BOTTOM),
        (
            "*Surface, name=s, combine=DIFFERENCE\nrim, bottom",
            [(0, 0.5), *((x, 1) for x, _ in BOTTOM), (5, 0.5)],
        ),
        ("*Surface, name=s, combine=UNION\nright", [(5, 0.5)]),
        ("*Surface, name=s, type=NODE\n1\n7, 0.5", [(0, 0.5)]),
        ("*Surface, name=s\nfirst", [(0, 0.5), (0.5, 0), (0.5, 1)]),
        ("*Nset, nset=s, elset=first", [(0, 0.5), (0.5, 0), (0.5, 1)]),
    ],
)
def test_boundaries(tmp_path, card, expected):
    assert midpoints(read(tmp_path, f"{NODES}{CELLS}{SURFACES}{card}\n"), "s") == expected


def test_the_assembly_combines_the_surfaces_of_an_instance(tmp_path):
    text = f"*Part, name=P\n{NODES}{CELLS}{SURFACES}*End Part\n*Assembly, name=A\n"
    text += "*Instance, name=I, part=P\n*End Inst\n*Nset, nset=n, elset=first, instance=I\n"
    text += "*Surface, name=s, combine=union\nI.left, I.bottom\n*End Assembly\n"
    mesh = read(tmp_path, text)
    assert midpoints(mesh, "s") == [(0, 0.5), *BOTTOM]
    assert len(midpoints(mesh, "n")) == 3


@pytest.mark.parametrize(
    ("system", "third"),
    [
        ("", (2, 0)),
        ("1, 2, 0", (3, 2)),
        ("1, 2, 0, 1, 5, 7", (1, 4)),  # with one line, the first axis is projected onto x and y
        ("1, 2, 0, -1, 2, 0\n1, 9, 0", (-1, 2)),
    ],
)
def test_nodes_in_a_local_system(tmp_path, system, third):
    mesh = read(tmp_path, f"*System\n{system}\n{NODES}*System\n{CELLS}")
    assert mesh.points[2] == pytest.approx(third)


def test_a_system_ends_and_nodes_may_be_cylindrical(tmp_path):
    text = "*System\n1, 1\n*Node, system=C\n1, 2, 0\n2, 2, 90\n*System\n*Node\n3, 0, 0\n"
    mesh = read(tmp_path, text + "*Element, type=CPS3\n1, 1, 2, 3\n")
    np.testing.assert_allclose(mesh.points, [(3, 1), (1, 3), (0, 0)])


def test_texgen_with_abbreviations_gives_the_same_axes(data, tmp_path):
    source = data / "TexGen/VoxelContinuumTest.inp"
    (tmp_path / "VoxelContinuumTest.ori").write_bytes(source.with_suffix(".ori").read_bytes())
    text = source.read_text().replace("Orientation=", "Orient=").replace("Generate", "Gen")
    assert text != source.read_text()
    np.testing.assert_array_equal(
        read(tmp_path, text).orientation, ec.read_mesh(source).orientation
    )


@pytest.mark.parametrize("card", ["*Model Change, remove\nall", "*Imperfection\n1, 0.1", "*Tie"])
def test_a_change_of_the_mesh_that_is_not_applied_is_said(tmp_path, card):
    with pytest.warns(UserWarning, match="is not applied"):
        read(tmp_path, f"{NODES}{CELLS}{card}\n")
