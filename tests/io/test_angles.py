"""Euler angles are rotations, never directions."""

import numpy as np
import pytest

import effcond as ec

ZEROS = np.zeros((2, 2, 2), int)
# A quarter turn about z, then about the new x: a goes to y, b to z, and c to x.
ANGLES = np.broadcast_to([np.pi / 2, np.pi / 2, 0], (2, 2, 2, 3))


def diagonal(image, k, **options):
    props = dict.fromkeys(image.phases, k)
    return np.diag(ec.effective_conductivity(image, props, **options).tensor)


def test_dream3d(data, tmp_path):
    """The reference is a solve with the c axes as vectors, worked out from Bunge's matrix."""
    path = data / "DAMASK/2phase_irregularGrid_v8.dream3d"
    alone = ec.read_image(path, dataset="EulerAngles")
    image = ec.read_image(path, orientation=path)
    alone = ec.read_image(path, orientation=alone.orientation)
    np.testing.assert_array_equal(alone.orientation, image.orientation)
    for each, k in (
        (image, ec.Uniaxial(15, 60)),
        (alone, ec.Uniaxial(15, 60)),
        (image, (60, 60, 15)),
    ):
        assert diagonal(each, k) == pytest.approx([37.412, 37.539, 44.836], abs=1e-3)


def test_the_crystal_has_its_axes_and_a_uniaxial_lies_along_c(tmp_path):
    np.savez(tmp_path / "a.npz", phases=ZEROS, EulerAngles=ANGLES)
    image = ec.read_image(tmp_path / "a.npz", orientation=tmp_path / "a.npz")
    assert diagonal(image, (1, 2, 3)) == pytest.approx([3, 1, 2])
    ec.save(tmp_path / "saved.zip", image)
    rebuilt = ec.Image(ZEROS[:1], orientation=image[:1].orientation)
    for each in image, image[:1], rebuilt, ec.load(tmp_path / "saved.zip"):
        assert diagonal(each, ec.Uniaxial(9, 1)) == pytest.approx([9, 1, 1])
    bounds = ec.effective_conductivity(image, {0: ec.Uniaxial(9, 1)}, method="bounds")
    assert bounds.value == pytest.approx(9)
    np.save(tmp_path / "euler_angles.npy", np.degrees(ANGLES))
    with pytest.warns(UserWarning, match="degrees"):
        in_degrees = ec.read_image(tmp_path / "euler_angles.npy")
    np.testing.assert_allclose(in_degrees.orientation, image.orientation, atol=1e-15)


def test_rotations_that_lose_their_mark_do_not_change_silently(tmp_path, recwarn):
    np.save(tmp_path / "EulerAngles.npy", ANGLES)
    image = ec.read_image(tmp_path / "EulerAngles.npy")
    plain = ec.Image(ZEROS, orientation=np.array(image.orientation))
    assert diagonal(plain, (1, 1, 9)) == pytest.approx(diagonal(image, ec.Uniaxial(9, 1)))
    assert not recwarn
    with pytest.warns(UserWarning, match=r"first column.*\(across, across, along\)"):
        assert diagonal(plain, ec.Uniaxial(9, 1)) == pytest.approx(diagonal(plain, (9, 1, 1)))
    mesh = ec.box_mesh(1.0, 2, order=1)
    with pytest.warns(UserWarning, match="a axis"):
        ec.Mesh(
            mesh.points, mesh.blocks, mesh.phases, orientation=image.orientation.reshape(8, 3, 3)
        )


def test_other_conventions_are_refused_or_doubted(tmp_path):
    angles = np.random.default_rng(0).uniform(0, 3, ANGLES.shape)
    np.save(tmp_path / "phases.npy", ZEROS)
    for name in "rodrigues.npy", "euler.npy", "v.npy":
        np.save(tmp_path / name, angles)
    for name in "rodrigues.npy", "euler.npy":
        with pytest.raises(ec.InputError, match="convention is not stated"):
            ec.read_image(tmp_path / "phases.npy", orientation=tmp_path / name)
    with pytest.warns(UserWarning, match="taken for directions"):
        ec.read_image(tmp_path / "phases.npy", orientation=tmp_path / "v.npy")


def test_angles_on_a_mesh_are_not_passed_over():
    given = ec.box_mesh(1.0, 2, order=1).to_meshio()
    given.cell_data["EulerAngles"] = [ANGLES.reshape(8, 3)]
    with pytest.warns(UserWarning, match="'EulerAngles' holds angles"):
        assert ec.Mesh.from_meshio(given).orientation is None
    with pytest.raises(ec.InputError, match="holds angles"):
        ec.Mesh.from_meshio(given, orientation="EulerAngles")
