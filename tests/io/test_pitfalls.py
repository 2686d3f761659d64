"""Files that could be read into a wrong image or a wrong size without a word."""

import warnings

import meshio
import numpy as np
import pytest
from scipy.io import savemat

import effcond as ec
from effcond import heat

LABELS = np.random.default_rng(0).integers(0, 3, (7, 6, 5)).astype(np.uint8) * 100


@pytest.fixture(autouse=True)
def in_an_empty_folder_with_no_warnings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield


@pytest.mark.parametrize(
    "entries",
    [
        {"g/v@voxel_size": 2.5, "g/v@voxel_size_unit": "um"},
        {"g/v@spacing": 2.5, "g/v@spacing_units": "µm", "g/v@units": "counts"},
        {"g/v@voxelSize_um": [2.5] * 3},
        {"g/v@spacing": 2.5, "/@unit": "um"},
        {"g/voxel_size": 2.5, "g/unit": "um"},
        {"g/pixel_size": 2.5, "g/pixel_size@units": "um", "g/v@units": "counts"},
    ],
)
def test_the_unit_of_a_spacing_is_found_wherever_it_is(entries):
    with pytest.importorskip("h5py").File("scan.h5", "w") as file:
        file["g/v"] = LABELS
        for place, value in entries.items():
            name, _, attribute = place.partition("@")
            (file[name].attrs if attribute else file)[attribute or name] = value
    assert ec.read_image("scan.h5").spacing == pytest.approx([2.5e-6] * 3)


@pytest.mark.parametrize("name", ["soft", "/hard", "real/v"])
def test_a_dataset_by_any_of_its_names(name):
    h5py = pytest.importorskip("h5py")
    with h5py.File("scan.h5", "w") as file:
        file["real/v"] = LABELS
        file["soft"], file["hard"] = h5py.SoftLink("/real/v"), file["real/v"]
    assert np.array_equal(ec.read_image("scan.h5", dataset=name).labels, LABELS)


@pytest.mark.parametrize("array", [LABELS[None], LABELS[..., None], np.stack([LABELS] * 3, -1)])
def test_a_volume_with_channels(array):
    np.savez("scan.npz", array)
    image = ec.read_image("scan.npz")
    assert np.array_equal(image.labels, LABELS)
    assert image.orientation is None


def test_black_ink_is_not_transparency():
    gray = LABELS[:, :, 0]
    inks = np.dstack([0 * gray.T] * 3 + [255 - gray.T])
    pytest.importorskip("tifffile").imwrite("scan.tif", inks, photometric="separated")
    assert np.array_equal(ec.read_image("scan.tif").labels, gray)


def test_a_second_channel_is_not_transparency():
    tifffile = pytest.importorskip("tifffile")
    tifffile.imwrite("scan.tif", LABELS[:, :, :2], photometric="minisblack", planarconfig="contig")
    with pytest.raises(ec.InputError, match="2 channels"):
        ec.read_image("scan.tif")


@pytest.mark.parametrize("width", [3, 4])
def test_a_narrow_stack_that_tifffile_stores_as_colors(width):
    labels = LABELS[:width] // 100
    pytest.importorskip("tifffile").imwrite("scan.tif", labels.T, photometric="rgb")
    with pytest.warns(UserWarning, match="read as a stack"):
        assert np.array_equal(ec.read_image("scan.tif").labels, labels)


def slices(folder, numbers):
    names = [folder / f"z{number}.npy" for number in numbers]
    for z, name in enumerate(names):
        np.save(name, LABELS[:, :, z])
    return names


@pytest.mark.parametrize(
    "numbers",
    [(0.0, 0.25, 0.5, 0.75, 1.0), (0.1, 0.15, 0.2, 0.25, 0.3), (1.8, 1.9, "1.10", 1.11, 1.12)],
)
def test_slices_named_by_their_depth(numbers, tmp_path):
    names = slices(tmp_path, numbers)
    for path in tmp_path, names, iter(names):
        assert np.array_equal(ec.read_image(path).labels, LABELS)


@pytest.mark.parametrize(
    "numbers",
    [
        [f"_{n}" for n in range(-1, 4)],
        [f"={n}" for n in range(-12, -7)],
        [f"_{n / 4}" for n in range(-2, 3)],
        [f"-{n}" for n in range(8, 13)],
    ],
)
def test_slices_with_a_minus_sign_or_a_hyphen(numbers, tmp_path):
    slices(tmp_path, numbers)
    assert np.array_equal(ec.read_image(tmp_path).labels, LABELS)


def test_a_list_that_was_sorted_as_text(tmp_path):
    names = slices(tmp_path, range(8, 13))
    with pytest.warns(UserWarning, match="not in numeric order"):
        ec.read_image(sorted(names))
    assert np.array_equal(ec.read_image(names[::-1]).labels, LABELS[:, :, ::-1])


def test_a_raw_stack_needs_no_axes():
    LABELS.T.tofile("scan.raw")
    with pytest.warns(UserWarning, match="z runs fastest"):
        ec.read_image("scan.raw", shape=LABELS.T.shape, axes="zyx")
    assert np.array_equal(ec.read_image("scan.raw", shape=(7.0, 6, 5)).labels, LABELS)


def test_beams_with_a_third_node():
    """meshio writes the quadratic edges of a plane mesh as such beams."""
    meshio.write("part.inp", ec.rectangle_mesh((2, 1), 3).to_meshio())
    ends = [heat.Temperature("xmin", 1), heat.Temperature("xmax", 0)]
    solution = heat.Problem(ec.read_mesh("part.inp"), heat.Material(1), ends).steady()
    assert solution.heat_flow("xmax") == pytest.approx(0.5)


def test_an_image_inside_a_matlab_struct():
    savemat("scan.mat", {"scan": {"labels": LABELS}})
    with pytest.raises(ec.InputError, match="'scan' is a struct"):
        ec.read_image("scan.mat")
