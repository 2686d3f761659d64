"""Closed surfaces from files."""

import numpy as np
import pytest

import effcond as ec

trimesh = pytest.importorskip("trimesh")


def block(low, high):
    return trimesh.creation.box(bounds=(low, high))


def read(tmp_path, *bodies, name="part.stl", **options):
    trimesh.util.concatenate(bodies).export(tmp_path / name)
    return ec.read_surface(tmp_path / name, **options)


@pytest.mark.parametrize("name", ["part.stl", "part.obj", "part.PLY"])
def test_a_ball_has_the_volume_of_its_triangles(name, tmp_path):
    ball = trimesh.creation.icosphere(2, 3.0).apply_translation((100, -7, 0))
    solid = read(tmp_path, ball, name=name)
    assert solid.size == pytest.approx((6, 6, 6)) and not solid.periodic
    assert solid.volume_fractions["inclusion"] == pytest.approx(ball.volume / 216, rel=1e-3)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_as_windows_saves_it(encoding, tmp_path):
    text = block((0, 0, 0), (1, 2, 3)).export(file_type="stl_ascii")
    (tmp_path / "a.stl").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert ec.effective_conductivity(tmp_path / "a.stl", {"matrix": 0, "inclusion": 3}).value == (
        pytest.approx(3)
    )


@pytest.mark.parametrize("periodic", [True, False])
def test_bodies_that_touch_or_overlap_are_one(periodic, tmp_path):
    spans = (0, 0.3), (0.3, 0.7), (0.6, 1)
    bodies = [block((a, 0.2, 0), (b, 0.6, 1)) for a, b in spans]
    solid = read(tmp_path, *bodies, box=(1, 1, 1), periodic=periodic)
    props = ec.Properties({"matrix": 1, "inclusion": 5}, interface_resistance=0.1)
    result = ec.effective_conductivity(solid, props)
    assert result.tensor.diagonal() == pytest.approx([2.6, 1 / 0.88, 2.6], rel=2e-3)


@pytest.mark.parametrize("flipped", [slice(0), slice(None), slice(0, None, 3)])
def test_a_cavity_whichever_way_the_triangles_face(flipped, tmp_path):
    cavity = block((1, 1, 1), (3, 3, 2))
    cavity.invert()
    both = trimesh.util.concatenate([block((0, 0, 0), (4, 4, 4)), cavity])
    faces = both.faces.copy()
    faces[flipped] = faces[flipped, ::-1]
    solid = read(tmp_path, trimesh.Trimesh(both.vertices, faces))
    assert solid.volume_fractions["matrix"] == pytest.approx(1 / 16, rel=0.02)
    ec.save(tmp_path / "part.ec", solid)
    assert ec.load(tmp_path / "part.ec").volume_fractions == solid.volume_fractions


def test_a_hole_is_located(tmp_path):
    cube = block((5, 5, 5), (7, 7, 7))
    with pytest.raises(ec.InputError, match=r"not closed: 3 edges .* from \(5, 5, 5\) to"):
        read(tmp_path, trimesh.Trimesh(cube.vertices, cube.faces[1:]))


def test_a_box_that_is_no_period(tmp_path):
    with pytest.warns(UserWarning, match="faces across z"):
        read(tmp_path, block((0, 0, 0), (1, 1, 0.4)), box=(1, 1, 1), periodic=True)


@pytest.mark.parametrize("kind", ["stl", "obj", "ply"])
def test_a_truncated_file(kind, tmp_path):
    trimesh.creation.icosphere(1).export(path := tmp_path / f"ball.{kind}")
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ec.InputError, match=f"cannot read .*ball.{kind}"):
        ec.read_surface(path)


def test_the_inside_of_a_torus_by_its_formula(tmp_path):
    solid = read(tmp_path, trimesh.creation.torus(2, 1, 64, 64))
    x, y, z = np.meshgrid(*((np.arange(20) + 0.5) / 20 * n - n / 2 for n in solid.size))
    distance = np.hypot(np.hypot(x, y) - 2, z) - 1
    inside = solid.to_image(20).labels == "inclusion"
    assert (inside == (distance < 0))[abs(distance) > 0.01].all()


def test_a_body_that_is_inside_out_still_counts(tmp_path):
    bodies = [block((x, 0, 0), (x + 1, 1, 1)) for x in (0, 2, 4)]
    bodies[1].invert()
    assert read(tmp_path, *bodies).volume_fractions["inclusion"] == pytest.approx(0.6, rel=1e-3)


def test_concave_faces_and_indices_that_count_back(tmp_path):
    """Two prisms on an L, whose inner faces pass through the centers of an odd grid."""
    outline = [(2, 1), (1, 1), (1, 2), (0, 2), (0, 0), (2, 0)]
    sides = [(i, (i + 1) % 6, (i + 1) % 6 + 6, i + 6) for i in range(6)]
    lines = []
    for ends in ((0, 1), (3, 4)):
        lines += [f"v {x} {y} {z}" for z in ends for x, y in outline]
        for face in (range(5, -1, -1), range(6, 12), *sides):
            lines.append("f " + " ".join(str(i - 12) for i in face))
    (tmp_path / "two.obj").write_text("\n".join(lines))
    solid = ec.read_surface(tmp_path / "two.obj")
    assert solid.volume_fractions["inclusion"] == pytest.approx(3 / 8, rel=2e-3)
    # The triangles that fan out over the notch cancel, and leave no film there.
    assert solid.trace((4, 4, 4)).crossings[2].line.size == 12 * 2


def test_a_second_solid_that_is_cut_short(tmp_path):
    text = block((0, 0, 0), (1, 1, 1)).export(file_type="stl_ascii")
    (tmp_path / "a.stl").write_text(text + "\n" + text[:-200])
    with pytest.raises(ec.InputError, match="truncated"):
        ec.read_surface(tmp_path / "a.stl")
