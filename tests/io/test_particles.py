"""Tables of particles, and the dumps of LAMMPS and LIGGGHTS."""

import gzip
import itertools
import re
from ast import literal_eval

import numpy as np
import pytest

import effcond as ec

ROWS = np.array([[1.5, 2, 3.25, 1], [7, 6.5, 9.5, 1.5], [4, 9, 6, 0.75]])  # x, y, z, r in 10³
PLAIN = "".join(",".join(f"{value:g}" for value in row) + "\n" for row in ROWS)


def read(folder, text, *arguments, name="a.csv", **options):
    (folder / name).write_text(text, "utf-8")
    return ec.read_particles(folder / name, *arguments, **options)


def rows_of(cell):
    return np.array([[*ball.center, ball.radius] for ball in cell.inclusions])


def table(heading, rows, delimiter=","):
    return "\n".join([heading, *(delimiter.join(map(str, row)) for row in rows)]) + "\n"


def dump(names, rows, bounds="pp pp pp\n-5 5\n0 10\n10 20"):
    head = f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n{len(rows)}\nITEM: BOX BOUNDS {bounds}\n"
    return table(f"{head}ITEM: ATOMS {names} ", rows, " ")


def followed(folder, text, message):
    """Read with the arguments that a message gives."""
    pairs = re.findall(r"(size|periodic)=(\([^)]*\)|True|False)", str(message))
    return read(folder, text, **{name: literal_eval(value) for name, value in pairs[::-1]})


IN_MM = "x (mm),y (mm),z (mm),r (mm)\n" + PLAIN
TABLES = [
    ("x,y,z,radius\n" + PLAIN, 1),
    ("x,y,z,r,note\n" + PLAIN + "4.17,5.83,6.25,1.08,Mean\n", 1),
    ("# x,y,z,r\n" + PLAIN.replace(",", " "), 1),
    ("% X Y Z R\n" + PLAIN, 1),
    ("Bed 3\n\nX (mm);Y (mm);Z (mm);R [mm]\n" + PLAIN.replace(",", ";").replace(".", ","), 1e-3),
    ("x (µm) y (µm) z (µm) r (µm)\n" + PLAIN.replace(",", " "), 1e-6),
    ('"Position X" "Position Y" "Position Z" "Radius"\n' + PLAIN.replace(",", " "), 1),
    ("x_cm,y_cm,z_cm,radius_cm\n" + PLAIN, 1e-2),
    ("x,y,z,r\nmm,mm,mm,mm\n" + PLAIN, 1e-3),
    ("# all lengths in nm\nxc,yc,zc,rad\n" + PLAIN, 1e-9),
    ("# coordinates in mm, speeds in m/s\nx,y,z,r\n" + PLAIN, 1e-3),
    ("Glass beads [µm]\nx,y,z,r\n" + PLAIN, 1e-6),
    ("x,y,z,r,unit\n" + PLAIN.replace("\n", ",mm\n"), 1e-3),
    ("# Units are cm.\nx,y,z,r\n" + PLAIN, 1e-2),
    ("Sample (A)\nx,y,z,r\n" + PLAIN, 1),
    ("# all in a box\nx,y,z,r\n" + PLAIN, 1),
    ("Points:0,Points:1,Points:2,radius\n" + PLAIN, 1),
    (table("id,Diameter,vx,z,y,x", [(9, 2 * r, "nan", z, y, x) for x, y, z, r in ROWS]), 1),
    (table(",x/mm,y/mm,z/mm,d/um", [(0, x, y, z, 2e3 * r) for x, y, z, r in ROWS]), 1e-3),
    (table("x y z r", [(i + 1, *row) for i, row in enumerate(ROWS)], " "), 1),
]


@pytest.mark.parametrize(("text", "unit"), TABLES)
def test_tables_as_people_save_them(tmp_path, text, unit):
    cell = read(tmp_path, text, 10 * unit)
    np.testing.assert_allclose(rows_of(cell), ROWS * unit)
    assert (cell.phases, cell.periodic) == (("matrix", "inclusion"), True)
    with pytest.raises(ec.InputError, match="read_particles"):
        ec.read_image(tmp_path / "a.csv")


@pytest.mark.parametrize("heading", ["centroid-0,centroid-1,centroid-2,area", "ix,iy,iz,label"])
def test_coordinates_of_unknown_axes(tmp_path, heading):
    with pytest.raises(ec.InputError, match="names its x and y"):
        read(tmp_path, f"{heading}\n{PLAIN}", 10)
    with pytest.raises(ec.InputError, match="coordinates"):
        ec.read_image(tmp_path / "a.csv")


def test_a_list_with_no_heading_is_doubted_as_a_picture(tmp_path):
    np.savetxt(tmp_path / "a.txt", np.random.default_rng(0).random((40, 4)))
    with pytest.warns(UserWarning, match=r"read_particles.*shape=\(4, 40\)"):
        ec.read_image(tmp_path / "a.txt")
    assert ec.read_image(tmp_path / "a.txt", shape=(4, 40)).shape == (4, 40)


def test_a_packing_comes_back_and_listed_images_count_once(tmp_path):
    cell = ec.random_spheres(0.2, 8, seed=1)
    found = read(tmp_path, table("x,y,z,r", rows_of(cell)), cell.size)
    np.testing.assert_allclose(rows_of(found), rows_of(cell))
    with_images = [[*ball.center, ball.radius] for ball in cell.placed()]
    assert len(with_images) > 8
    again = read(tmp_path, table("x,y,z,r", with_images), cell.size)
    np.testing.assert_allclose(rows_of(again), rows_of(cell))


def test_types_circles_and_pixels(tmp_path):
    text = "Material,x (px),y (px),r (px)\nglass,1,1,1\ncarbon <1>,5,5,2\n"
    cell = read(tmp_path, text, (10, 8), False)
    assert cell.inclusions == (ec.Circle((1, 1), 1, "glass"), ec.Circle((5, 5), 2, "carbon <1>"))
    assert (cell.size, cell.periodic, cell.size_stated) == ((10, 8), False, False)
    assert read(tmp_path, "x,y,z,r,type\n1,1,0,1,2.0\n", (9, 9)).inclusions == (
        ec.Circle((1, 1), 1, 2),
    )


def test_a_size_with_a_unit(tmp_path):
    mm = pytest.importorskip("pint").UnitRegistry().mm
    assert read(tmp_path, IN_MM, 10 * mm).size == pytest.approx((0.01,) * 3)
    with pytest.raises(ec.InputError, match="the file has none"):
        read(tmp_path, TABLES[0][0], 10 * mm)


@pytest.mark.parametrize(
    ("text", "size", "message"),
    [
        (PLAIN, 10, "no heading"),
        (IN_MM, None, "does not state its box; pass size="),
        ("x,y,z,r\n" + PLAIN, None, "its box, nor does it state a unit; pass size="),
        ("# positions in mm, radii in um\nx,y,z,r\n" + PLAIN, 10, "unit is unclear"),
        ("x,y,z,r\nmm,mm,mm,\n" + PLAIN, 10, "unit is unclear"),
        ("x,y,z,r\n" + PLAIN, 0.01, "check size= and its unit"),
        (IN_MM, 10, r"must be in meters.*size=\(0.01, 0.01, 0.01\)"),
        ("x,y,z,r (um)\n" + PLAIN, 10, "unit is unclear"),
        ("x (ly),y (ly),z (ly),r (ly)\n" + PLAIN, 10, "'ly' is unknown"),
        ("x,y,z,size\n" + PLAIN, 10, "radius or a diameter"),
        ("x,y,pos_x,r\n" + PLAIN, 10, "could be the x"),
        ("x,y,r,d\n" + PLAIN, 10, "not twice the radius"),
        ("x,y,z,r\n" + PLAIN.replace("6.5", "n/a"), 10, "line 3, column 2"),
        ("x,y,z,r\n" + PLAIN[:-6], 10, "line 4 has 3 cells"),
        ("x,y,z,r\n" + PLAIN.replace("0.75", "0"), 10, "line 4 has a radius that is not"),
        ("x,y,z,r\n" + PLAIN.replace("6.5", "6,5"), 10, "line 3 has 5 cells for 4"),
        ("x;y;r\n1.250;800;100\n", 2000, "thousands"),
        ("x,y,time,r\n" + PLAIN, 10, "'time' has several values"),
        (dump("id x y z", ROWS), None, "list radius in dump custom"),
        (dump("x y z radius", ROWS)[:-22], None, "truncated"),
        (dump("x y z radius", ROWS) + "ITEM: TIMESTEP\n9\n", None, "truncated"),
        (dump("x y z radius", ROWS), 12, "period along x is 10"),
        (dump("x y z radius", ROWS, "xy xz yz pp pp pp\n0 11 1\n0 10 0\n0 10 0"), None, "tilted"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, size, message):
    with pytest.raises(ec.InputError, match=message):
        read(tmp_path, text, size)


CENTERS, RADII, LOW = ROWS[:, :3], ROWS[:, 3], np.array([-5, 0, 10])


@pytest.mark.parametrize(
    ("names", "columns"),
    [
        ("x y z radius", (CENTERS + LOW, RADII)),
        ("type x y z radius", ([2, 1, 2], CENTERS + LOW, RADII)),
        ("xs ys zs diameter", (CENTERS / 10, 2 * RADII)),
        ("xu yu zu radius", (CENTERS + LOW + [[30], [-20], [0]], RADII)),
        ("xsu ysu zsu radius", (CENTERS / 10 + [[3], [-2], [0]], RADII)),
    ],
)
def test_the_last_frame_of_a_dump(tmp_path, monkeypatch, names, columns):
    rows = np.column_stack([[1, 2, 3], [2, 1, 2], *columns])[[2, 0, 1]]
    text = "ITEM: UNITS\ncgs\n" + 3 * dump(f"id type {names}", rows[:1])
    text += dump(f"id type {names}", rows)
    (tmp_path / "a.gz").write_bytes(gzip.compress(text.encode()))
    monkeypatch.setattr("effcond.io.particle_formats._BLOCK", 50)
    for cell in read(tmp_path, text), ec.read_particles(tmp_path / "a.gz"):
        np.testing.assert_allclose(rows_of(cell), ROWS / 100)
        assert [ball.phase for ball in cell.inclusions] == [2, 1, 2]
        assert (cell.size, cell.periodic) == (pytest.approx((0.1,) * 3), True)


def test_a_dump_goes_straight_into_a_solve(tmp_path):
    bounds = "xy xz yz pp pp pp\n0 1 0\n0 1 0\n0 1 0"
    read(tmp_path, dump("type x y z radius", [(1, 0.5, 0.5, 0.5, 0.2)], bounds), name="dump.bed")
    found = ec.effective_conductivity(tmp_path / "dump.bed", {"matrix": 1.0, 1: 10.0})
    maxwell = 1 + 3 / (12 / 9 / (4 / 3 * np.pi * 0.2**3) - 1)
    assert found.value == pytest.approx(maxwell, rel=1e-5)


BLOCK = [(*center, 0.5) for center in itertools.product(np.arange(4) + 0.5, repeat=3)]


def test_the_advice_on_boxes_works(tmp_path):
    roomy = dump("x y z radius", BLOCK, "pp pp fm\n0 4\n0 4\n-1 9")
    with pytest.warns(UserWarning, match="empty layer 5 thick across z") as caught:
        assert read(tmp_path, roomy).periodic_axes == (True, True, False)
    cell = followed(tmp_path, roomy, caught[0].message)
    np.testing.assert_allclose(rows_of(cell), BLOCK)
    assert (cell.size, cell.periodic_axes) == ((4, 4, 4), (True, True, False))

    shifted = table("x,y,z,r", np.add(BLOCK, [7, -2, 0, 0]))
    with pytest.raises(ec.InputError, match="does not state its box") as refused:
        read(tmp_path, shifted)
    np.testing.assert_allclose(rows_of(followed(tmp_path, shifted, refused.value)), BLOCK)
    with pytest.warns(UserWarning, match="no particle crosses"):
        read(tmp_path, shifted, 4)
    assert read(tmp_path, shifted, 4, True).periodic


@pytest.mark.parametrize(
    ("heading", "scales", "size", "message"),
    [
        ("x,y,z,r", (1, 1, 1, 2), 4, "not diameters"),
        ("x,y,z,r", (1, 1, 1, 1e3), 4, "another unit"),
        ("x,y,z,r", (1, 1, 1, 1e-3), 4, "unit of their radii"),
        ("x,y,z,r", (1, 1, 1, 0.5), 10.16, "size and its unit"),
        ("x,y,height,r", (1, 1, 1, 1), 4, "'height' is z"),
    ],
)
def test_numbers_that_may_mean_something_else(tmp_path, heading, scales, size, message):
    with pytest.warns(UserWarning, match=message):
        read(tmp_path, table(heading, np.multiply(BLOCK, scales)), size, True)


def test_a_resistance_needs_the_unit(tmp_path, recwarn):
    props = ec.Properties({"matrix": 1, "inclusion": 10}, interface_resistance=1e-4)
    ec.effective_conductivity(read(tmp_path, IN_MM, 0.01), props)
    assert not recwarn
    ec.save(tmp_path / "a.zip", read(tmp_path, "x,y,z,r\n" + PLAIN, 10))
    with pytest.warns(UserWarning, match="states no unit"):
        ec.effective_conductivity(ec.load(tmp_path / "a.zip"), props)


def test_a_type_is_no_summary(tmp_path):
    rows = [(*row, name) for row, name in zip(ROWS, ["median", "fine", "median"], strict=True)]
    cell = read(tmp_path, table("x,y,z,r,Material ID", rows), 10)
    assert [ball.phase for ball in cell.inclusions] == ["median", "fine", "median"]


@pytest.mark.parametrize("heading", ["px,py,pz,r", "x1,y1,z1,r1", "id,diameter,volume,roundness"])
def test_other_lists_are_no_pictures(tmp_path, heading):
    (tmp_path / "a.csv").write_text(f"{heading}\n{PLAIN}")
    with pytest.raises(ec.InputError, match="read_particles"):
        ec.read_image(tmp_path / "a.csv")


def test_a_box_that_is_no_period(tmp_path):
    with pytest.warns(UserWarning, match="across the faces"):
        read(tmp_path, table("x,y,z,r", BLOCK), 3.4, True)
    assert read(tmp_path, table("x,y,z,r", BLOCK), 3.5, False).size == (3.5,) * 3
