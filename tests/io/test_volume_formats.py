"""One gray volume with unequal spacing, as other programs write it."""

import bz2
import gzip
import json
import lzma
import shutil
import struct
import tracemalloc
import zipfile
import zlib

import numpy as np
import pytest

import effcond as ec
from effcond.io.image_formats.opening import open_scan
from effcond.io.image_formats.scan import Request

sitk = pytest.importorskip("SimpleITK")
h5py = pytest.importorskip("h5py")
nibabel = pytest.importorskip("nibabel")
mrcfile = pytest.importorskip("mrcfile")
pydicom = pytest.importorskip("pydicom")
tifffile = pytest.importorskip("tifffile")
zarr = pytest.importorskip("zarr")

GRAY = np.random.default_rng(0).integers(0, 250, (7, 6, 5)).astype(np.uint16)
PAGES = np.ascontiguousarray(GRAY.T)
STEPS = np.array([2.0, 3.0, 4.0])
RAW = {"shape": GRAY.shape, "dtype": "<u2"}
WRITERS = {}


def writer(name, unit, **options):
    """Register a way to save the volume, with the unit of its spacing; None if it has none."""

    def register(function):
        WRITERS[name] = function, unit, options
        return function

    return register


def written(folder, name):
    WRITERS[name][0](folder / name)
    return folder / name


def replace_in(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new))


def itk_image(pages=PAGES):
    image = sitk.GetImageFromArray(pages)
    image.SetSpacing(STEPS.tolist())
    return image


for name, unit in {
    **dict.fromkeys(["a.mha", "a.mhd", "zip.mha", "zip.mhd", "a.nrrd", "itk.h5", "a.vtk"], 1),
    **dict.fromkeys(["a.nii", "a.nii.gz", "pair.hdr", "frames.dcm"], 1e-3),
    "itk.mrc": 1e-10,
}.items():
    writer(name, unit)(lambda path: sitk.WriteImage(itk_image(), path, "zip" in path.name))
writer("bytes.mrc", 1e-10)(lambda path: sitk.WriteImage(itk_image(PAGES.astype("u1")), path))

for suffix, compress in {"gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress}.items():
    writer(f"a.raw.{suffix}", None, offset=3, **RAW)(
        lambda path, compress=compress: path.write_bytes(compress(b"abc" + PAGES.tobytes()))
    )
writer("a.rec", None, offset=3, **RAW)(lambda path: path.write_bytes(b"abc" + PAGES.tobytes()))


@writer("a.raw.zip", None, **RAW)
def _(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.raw", PAGES.tobytes())


META = (
    "NDims = 3\nDimSize = 7 6 5\nElementSize = 2 3 4\nDistanceUnits = um\n"
    "ElementType = MET_USHORT\n"
)


@writer("text.mha", 1e-6)
def _(path):
    numbers = " ".join(map(str, PAGES.ravel()))
    path.write_text(META + f"BinaryData = False\nElementDataFile = LOCAL\n{numbers}\n")


@writer("list.mhd", 1e-6)
@writer("pattern.mhd", 1e-6)
def _(path):
    for z, page in enumerate(PAGES):
        (path.parent / f"s{z:02}.raw").write_bytes(b"head" + page.astype(">u2").tobytes())
    names = "".join(f"s{z:02}.raw\n" for z in range(5))
    files = "LIST\n" + names if "list" in path.name else "s%02d.raw 0 4 1\n"
    path.write_text(
        META + f"ElementByteOrderMSB = True\nHeaderSize = -1\nElementDataFile = {files}"
    )


@writer("described.mha", 1e-6)
def _(path):
    notes = "Comment = one\nComment = two\nImageDescription = Sample 4\nas cast, in air\n"
    path.write_bytes(f"{notes}{META}ElementDataFile = LOCAL\n".encode() + PAGES.tobytes() + b"\n")


NRRD = (
    "NRRD0005\nType: UShort\ndimension: 3\nspace dimension: 3\nsizes: 7 6 5\nendian: little\n"
    'spacedirections: (2, 0, 0) ( 0, 3, 0 )(0,0,4)\nspace units: "um" "um" "um"\n'
    "type:=scan\nnote:=a\nnote:=b\n"
)


@writer("list.nhdr", 1e-6)
@writer("pattern.nhdr", 1e-6)
def _(path):
    for z, page in enumerate(PAGES):
        (path.parent / f"s{9 - 2 * z:02}.raw").write_bytes(b"head" + page.tobytes())
    names = "".join(f"s{9 - 2 * z:02}.raw\n" for z in range(5))
    files = "LIST\n" + names if "list" in path.name else "s%02d.raw 9 1 -2\n"
    path.write_text(f"{NRRD}encoding: raw\nbyteskip: 4\ndatafile: {files}")


@writer("skip.nrrd", 1e-6)
def _(path):
    header = f"{NRRD}encoding: GZIP\nbyte skip: 4\n\n"
    path.write_bytes(header.encode() + gzip.compress(b"head" + PAGES.tobytes()))


@writer("unmarked.mrc", 1e-10)
@writer("unmarked-big.mrc", 1e-10)
def _(path):
    mrcfile.write(path, PAGES.astype(">i2" if "big" in path.name else "<i2"), voxel_size=(2, 3, 4))
    whole = path.read_bytes()
    path.write_bytes(whole[:208] + bytes(8) + whole[216:] + bytes(9))  # no mark, and padded


@writer("scaled.nii", 1e-6)
def _(path):
    image = nibabel.Nifti2Image((GRAY[..., None] * 2 + 10).astype("i2"), np.diag([*STEPS, 1]))
    image.header.set_xyzt_units("micron")
    image.header.set_slope_inter(0.5, -5)
    nibabel.save(image, path)


@writer("turned.map.gz", 1e-10)
def _(path):
    with mrcfile.new(path, GRAY.transpose(1, 0, 2).astype(">i2"), compression="gzip") as file:
        header = file.header
        header.mapc, header.mapr, header.maps = 3, 1, 2
        header.mx, header.my, header.mz = GRAY.shape
        header.cella = tuple(STEPS * GRAY.shape)


def amira(name, style, field, data):
    header = (
        f"# Avizo {style} 2.1\n\ndefine Lattice 7 6 5\n\nParameters {{\n"
        "    Materials { Exterior { Id 1 } Fiber { Color 1 0 0 } }\n"
        '    Units {\n Coordinates "µm"\n}\n'
        '    BoundingBox -1 11 0 15 4 20,\n    CoordType "uniform"\n}\n\n'
        f"Lattice {{ {field.format(len(data))}\n\n# Data section follows\n@1\n"
    )
    writer(name, 1e-6)(lambda path: path.write_bytes(header.encode() + data + b"\n"))


LITTLE = "BINARY-LITTLE-ENDIAN"
FLAT = PAGES.astype("u1").tobytes()
amira("big.am", "BINARY", "ushort Data }} @1", PAGES.astype(">u2").tobytes())
amira("text.am", "3D ASCII", "ushort Data }} @1", "\n".join(map(str, PAGES.ravel())).encode())
amira("zip.am", LITTLE, "float Data }} @1(HxZip,{})", zlib.compress(PAGES.astype("<f4").tobytes()))
RUNS = b"\x01" + FLAT[:1] + b"\xff" + FLAT[1:128] + bytes([128 + 82]) + FLAT[128:]
amira("runs.am", LITTLE, "byte Labels }} @1(HxByteRLE,{})", RUNS)


@writer("7.dream3d", 1)
def _(path):
    with h5py.File(path, "w") as file:
        container = file.create_group("DataContainers/Image")
        container["_SIMPL_GEOMETRY/DIMENSIONS"] = GRAY.shape
        container["_SIMPL_GEOMETRY/SPACING"] = STEPS.astype("f4")
        container["CellData/Phases"] = PAGES[..., None]
        container["CellData/FeatureIds"] = PAGES[..., None] + 1
        container["Grain Data/Phases"] = np.ones((9, 1))


@writer("8.dream3d", 1e-6, dataset="Gray")
def _(path):
    with h5py.File(path, "w") as file:
        file["DataStructure/Image/Cell Data/Gray"] = PAGES[..., None]
        file["DataStructure/Image/Grain Data/Gray"] = np.ones((9, 1))
        file["DataStructure/Image"].attrs.update(_DIMENSIONS=GRAY.shape, _SPACING=STEPS, Units=[6])


@writer("a.vtkhdf", 1)
def _(path):
    with h5py.File(path, "w") as file:
        file["VTKHDF/CellData/gray"] = PAGES
        file["VTKHDF"].attrs.update(WholeExtent=[0, 7, 0, 6, 0, 5], Spacing=STEPS)


def with_attributes(name, unit, array, **attributes):
    @writer(name, unit)
    def _(path):
        with h5py.File(path, "w") as file:
            file["g/a"] = array
            file["g/a"].attrs.update(attributes)


def axistags(keys):
    sizes = dict(zip("xyz", STEPS, strict=True))
    return json.dumps({"axes": [{"key": key, "resolution": sizes.get(key, 0)} for key in keys]})


with_attributes("fans.h5", None, PAGES, permute_order="zyx")
with_attributes("ilastik.h5", 1, GRAY.transpose(1, 2, 0), axistags=axistags("yzx"))
with_attributes("ilastik5.h5", 1, PAGES[None, ..., None], axistags=axistags("tzyxc"))
with_attributes("labels.h5", 1e-6, PAGES, DIMENSION_LABELS=list("zyx"), element_size_um=STEPS[::-1])
with_attributes("packed.h5", None, GRAY * 4 + 8, scale_factor=0.25, add_offset=-2)


@writer("scales.h5", 1e-3)
@writer("a.nxs", 1e-3)
def _(path):
    with h5py.File(path, "w") as file:
        file["entry/instrument/counts"] = PAGES[::-1]
        group = file.create_group("entry/data")
        for axis, (name, step) in enumerate(zip("zyx", [-4, 3, 2], strict=True)):
            group[name] = 7 + step * np.arange(PAGES.shape[axis])
            group[name].attrs["units"] = "mm"
            if path.suffix == ".h5":
                group[name].make_scale()
                file["entry/instrument/counts"].dims[axis].attach_scale(group[name])
        if path.suffix == ".nxs":
            file["entry/instrument/dark"] = PAGES[0]
            group["data"] = h5py.SoftLink("/entry/instrument/counts")
            group.attrs.update(NX_class="NXdata", signal="data", axes=["z", "y", "x"])


def zarr_array(path, array, version=2, **attributes):
    chunks = (*array.shape[:-1], 4)
    options = {} if zarr.__version__.startswith("2.") else {"zarr_format": version}
    stored = zarr.open_array(
        str(path), mode="w", shape=array.shape, chunks=chunks, dtype=array.dtype, **options
    )
    stored[...] = array
    stored.attrs.update(attributes)


def zarr_group(path, **attributes):
    path.mkdir()
    (path / ".zgroup").write_text('{"zarr_format": 2}')
    (path / ".zattrs").write_text(json.dumps(attributes))


writer("plain.zarr", None)(lambda path: zarr_array(path, GRAY, 3))


@writer("xarray.zarr", 1e-9)
def _(path):
    zarr_group(path)
    zarr_array(path / "gray", PAGES, _ARRAY_DIMENSIONS=list("zyx"))
    for name, step, count in zip("xyz", STEPS, GRAY.shape, strict=True):
        zarr_array(path / name, step * np.arange(count), units="nm")


@writer("a.ome.zarr", 1e-6)
def _(path):
    def scale(*factors):
        return {"coordinateTransformations": [{"type": "scale", "scale": factors}]}

    axes = [{"name": "t"}, {"name": "c"}, *({"name": n, "unit": "micrometer"} for n in "zyx")]
    levels = [{"path": "0", **scale(1, 1, 2, 3, 2)}, {"path": "1", **scale(1, 1, 2, 6, 4)}]
    zarr_group(path, multiscales=[{"axes": axes, "datasets": levels, **scale(9, 1, 2, 1, 1)}])
    zarr_array(path / "0", PAGES[None, None])
    zarr_array(path / "1", PAGES[None, None, :, ::2, ::2])


@writer("dicom", 1e-3)
def _(path):
    """Named against their order, with no extension, and each with its own calibration."""
    path.mkdir()
    (path / "notes.txt").write_text("scanned in May")
    sitk.WriteImage(itk_image()[:, :, 0], path.parent / "template.dcm")
    for z, page in enumerate(PAGES):
        data = pydicom.dcmread(path.parent / "template.dcm")
        data.PixelSpacing, data.SliceThickness = [3, 2], 9
        data.ImagePositionPatient, data.ImageOrientationPatient = [1, 2, 4 * z], [1, 0, 0, 0, 1, 0]
        data.RescaleIntercept, data.PixelData = -z, (page + z).tobytes()
        data.save_as(path / f"IM{z * 2 % 5}")


def changed_dicom(folder, change, name="IM{}", **options):
    """The series, after ``change(data, z)``."""
    for file in sorted(written(folder, "dicom").glob("IM*")):
        data = pydicom.dcmread(file)
        z = round(data.ImagePositionPatient[2] / 4)
        change(data, z)
        file.unlink()
        data.save_as(file.with_name(name.format(z * 2 % 5)), **options)
    return folder / "dicom"


@pytest.mark.parametrize("name", WRITERS)
def test_reads_back_right_and_a_cut_loses_nothing_silently(name, tmp_path, cuts):
    _, unit, options = WRITERS[name]
    path = written(tmp_path, name)
    image = ec.read_image(path, **options)
    np.testing.assert_array_equal(image.labels, GRAY)
    assert image.spacing == (unit and pytest.approx(STEPS * unit))
    for victim in [path] if path.is_file() else []:
        for image in cuts(victim, lambda _: ec.read_image(path, **options), 7):
            np.testing.assert_array_equal(image.labels, GRAY)


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("a.mhd", "a.raw"),
        ("zip.mhd", "zip.zraw"),
        ("pair.hdr", "pair.img"),
        ("dicom", "dicom/IM3"),
        ("a.ome.zarr", "a.ome.zarr/0/0.0.0.0.1"),
        ("a.ome.zarr", "a.ome.zarr/.zattrs"),
    ],
)
def test_a_cut_in_one_of_several_files(name, part, tmp_path):
    path, whole = written(tmp_path, name), (tmp_path / part).read_bytes()
    for size in (len(whole) // 2, len(whole) - 2):
        (tmp_path / part).write_bytes(whole[:size])
        with pytest.raises(ec.InputError, match=name):
            ec.read_image(path)


def shorts(*numbers):
    return struct.pack(f"<{len(numbers)}h", *numbers)


@pytest.mark.parametrize(
    ("name", "old", "small", "huge"),
    [
        *(
            (name, b"7 6 5", b"7 6 4", b"70000 60000 50000")
            for name in ("a.mha", "zip.mha", "text.mha", "big.am", "zip.am", "runs.am", "text.am")
        ),
        ("a.nii", shorts(7, 6, 5), shorts(7, 6, 4), shorts(30000, 30000, 30000)),
        ("itk.mrc", shorts(7, 0, 6, 0, 5), shorts(7, 0, 6, 0, 4), shorts(7, 9, 6, 9, 500)),
        ("frames.dcm", b"\2\0\0\0\6\0", b"\2\0\0\0\5\0", b"\2\0\0\0\xff\xff"),
        ("itk.h5", *(struct.pack("<3q", 7, 6, n) for n in (5, 4, 10**12))),
        ("7.dream3d", *(struct.pack("<3q", 7, 6, n) for n in (5, 4, 10**12))),
    ],
)
def test_a_header_that_does_not_fit_its_voxels(name, old, small, huge, tmp_path):
    path = written(tmp_path, name)
    whole = path.read_bytes()
    for new in (small, huge):
        path.write_bytes(whole)
        replace_in(path, old, new)
        with pytest.raises(ec.InputError, match=f"{name}.*(header|GB of memory|does not fit)"):
            ec.read_image(path)


def test_compressed_voxels_that_memory_cannot_hold(tmp_path):
    with pytest.raises(ec.InputError, match="GB of memory"):
        ec.read_image(written(tmp_path, "a.raw.gz"), shape=(10**5,) * 3)
    zarr.open_array(str(tmp_path / "a"), mode="w", shape=(10**5,) * 3, chunks=(9,) * 3, dtype="u1")
    with pytest.raises(ec.InputError, match="GB of memory"):
        ec.read_image(tmp_path / "a")


@pytest.mark.parametrize("suffix", [".mha", ".nrrd", ".nii", ".h5", ".dcm"])
@pytest.mark.parametrize("code", ["SLP", "PSL", "LPI", "IRP"])
def test_a_volume_that_itk_stores_along_other_axes(suffix, code, tmp_path):
    sitk.WriteImage(sitk.DICOMOrient(itk_image(), code), tmp_path / f"a{suffix}")
    image = ec.read_image(tmp_path / f"a{suffix}")
    by_itk = sitk.GetArrayFromImage(sitk.DICOMOrient(sitk.ReadImage(tmp_path / f"a{suffix}"))).T
    # NIfTI's x and y are the negatives of ITK's, so that a half turn about z stays open.
    turns = [by_itk, by_itk[::-1, ::-1]] if suffix == ".nii" else [by_itk]
    assert any(np.array_equal(image.labels, turn) for turn in turns)
    assert np.divide(image.spacing, image.spacing[0]) == pytest.approx(STEPS / 2)


def test_a_grid_that_is_turned_or_sheared(tmp_path):
    image = itk_image()
    image.SetDirection([0.8, -0.6, 0, 0.6, 0.8, 0, 0, 0, 1])
    sitk.WriteImage(image, tmp_path / "a.mha")
    with pytest.warns(UserWarning, match="turned by 37°"):
        np.testing.assert_array_equal(ec.read_image(tmp_path / "a.mha").labels, GRAY)
    np.testing.assert_array_equal(ec.read_image(tmp_path / "a.mha", axes="zyx").labels, PAGES)
    image.SetDirection([0.8, 0, 0, 0.6, 1, 0, 0, 0, 1])
    sitk.WriteImage(image, tmp_path / "a.mha")
    with pytest.raises(ec.InputError, match="right angles"):
        ec.read_image(tmp_path / "a.mha")


@pytest.mark.parametrize("suffix", [".mha", ".nrrd", ".nii", ".h5", ".mrc", ".dcm"])
def test_a_section_by_itk(suffix, tmp_path):
    sitk.WriteImage(itk_image()[:, :, 0], tmp_path / f"a{suffix}")
    image = ec.read_image(tmp_path / f"a{suffix}")
    np.testing.assert_array_equal(image.labels, GRAY[..., 0])
    assert image.spacing[1] / image.spacing[0] == pytest.approx(1.5)


@pytest.mark.parametrize("suffix", [".mha", ".nrrd", ".nii", ".h5"])
def test_vectors_and_colors_by_itk(suffix, tmp_path):
    vectors = np.random.default_rng(0).normal(size=(*PAGES.shape, 3))
    sitk.WriteImage(itk_image(vectors), tmp_path / f"v{suffix}")
    sitk.WriteImage(itk_image(np.stack([PAGES.astype("u1")] * 3, -1)), tmp_path / f"a{suffix}")
    image = ec.read_image(tmp_path / f"a{suffix}", orientation=tmp_path / f"v{suffix}")
    np.testing.assert_array_equal(image.labels, GRAY)
    np.testing.assert_array_equal(image.orientation, vectors.swapaxes(0, 2))


@pytest.mark.parametrize("suffix", [".mha", ".nrrd", ".nii", ".h5", ".mrc", ".vtk"])
def test_a_depth_that_itk_left_at_one(suffix, tmp_path):
    image = itk_image()
    image.SetSpacing([0.02, 0.02, 1])
    sitk.WriteImage(image, tmp_path / f"a{suffix}")
    with pytest.warns(UserWarning, match="exactly 1"):
        ec.read_image(tmp_path / f"a{suffix}")


def test_a_metaimage_that_itk_made_from_a_described_tiff(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", PAGES, description="Sample 4\nas cast", metadata=None)
    sitk.WriteImage(sitk.ReadImage(tmp_path / "a.tif"), tmp_path / "a.mha")
    np.testing.assert_array_equal(ec.read_image(tmp_path / "a.mha").labels, GRAY)


def test_axes_overrule_the_kinds_of_nrrd(tmp_path):
    header = {"kinds": ["domain", "domain", "time"]}
    pytest.importorskip("nrrd").write(str(tmp_path / "a.nrrd"), GRAY, header)
    with pytest.raises(ec.InputError, match="pass axes="):
        ec.read_image(tmp_path / "a.nrrd")
    np.testing.assert_array_equal(ec.read_image(tmp_path / "a.nrrd", axes="xyz").labels, GRAY)


def test_signed_bytes_in_mrc(tmp_path):
    mrcfile.write(tmp_path / "a.mrc", (PAGES.astype(int) - 125).astype("i1"))
    np.testing.assert_array_equal(ec.read_image(tmp_path / "a.mrc").labels, GRAY - 125.0)


def test_a_run_in_amira(tmp_path):
    path = written(tmp_path, "runs.am")
    replace_in(path, RUNS, b"\x7f\x09\x53\x02")
    replace_in(path, b"RLE,%d" % len(RUNS), b"RLE,4")
    assert ec.read_image(path).labels.ravel("F").tolist() == [9] * 127 + [2] * 83


class TestDicom:
    def test_a_missing_slice(self, tmp_path):
        (written(tmp_path, "dicom") / "IM4").unlink()
        with pytest.raises(ec.InputError, match="IM1 lies 8 mm after IM2"):
            ec.read_image(tmp_path / "dicom")

    @pytest.mark.parametrize("name", ["{}.DCM;1", "IM{};1", "scan.{}.slice"])
    def test_any_name(self, tmp_path, name):
        folder = changed_dicom(tmp_path, lambda data, z: None, name)
        np.testing.assert_array_equal(ec.read_image(folder).labels, GRAY)

    @pytest.mark.parametrize("implicit", [True, False])
    @pytest.mark.parametrize("name", ["IM{}", "{}.dcm"])
    def test_no_preamble(self, tmp_path, name, implicit):
        def change(data, z):
            data.preamble, data.file_meta = None, pydicom.dataset.FileMetaDataset()

        folder = changed_dicom(tmp_path, change, name, implicit_vr=implicit, little_endian=True)
        np.testing.assert_array_equal(ec.read_image(folder).labels, GRAY)

    @pytest.mark.parametrize(
        ("key", "bits"), [("FloatPixelData", 32), ("DoubleFloatPixelData", 64)]
    )
    def test_floats(self, tmp_path, key, bits):
        def change(data, z):
            del data.PixelData, data.PixelRepresentation, data.BitsStored, data.HighBit
            data.BitsAllocated = bits
            setattr(data, key, (PAGES[z] + z + 0.5).astype(f"<f{bits // 8}").tobytes())

        labels = ec.read_image(changed_dicom(tmp_path, change)).labels
        np.testing.assert_array_equal(labels, GRAY + 0.5)

    def test_slice_locations_come_before_the_thickness(self, tmp_path):
        def change(data, z):
            del data.ImagePositionPatient
            data.SliceLocation, data.SliceThickness = f"{0.01 * z:.2f}", 0.04

        image = ec.read_image(changed_dicom(tmp_path, change))
        np.testing.assert_array_equal(image.labels, GRAY)
        assert image.spacing[2] == pytest.approx(10e-6)

    @pytest.mark.parametrize(
        ("step", "thickness", "error"),
        [(3.5, 3.5, 0), (1.4, 1.4, 0), (0.7, 0.7, 0), (3.5, 9, 0.03)],
    )
    def test_rounded_positions(self, tmp_path, step, thickness, error):
        def change(data, z):
            data.ImagePositionPatient = [1, 2, f"{round(step * z) / 1000:.3f}"]
            data.pop("SpacingBetweenSlices", None)
            data.SliceThickness, data.InstanceNumber = f"{thickness / 1000:g}", z

        image = ec.read_image(changed_dicom(tmp_path, change))
        np.testing.assert_array_equal(image.labels, GRAY)
        assert image.spacing[2] == pytest.approx(step * 1e-6, rel=error + 1e-9)

    @pytest.mark.parametrize("heights", [(0, 1, 2, 4, 5), (0, 4, 7, 14, 18), (0, 1, 1, 2, 3)])
    def test_a_gap_is_not_taken_for_rounding(self, tmp_path, heights):
        def change(data, z):
            data.ImagePositionPatient, data.SliceThickness = [1, 2, heights[z]], 1

        folder = changed_dicom(tmp_path, change)
        with pytest.raises(ec.InputError, match=r"not evenly spaced.*spacing="):
            ec.read_image(folder)
        with pytest.warns(UserWarning, match="not evenly spaced"):
            assert ec.read_image(folder, spacing=1).shape == GRAY.shape

    def test_two_series(self, tmp_path):
        folder = written(tmp_path, "dicom")
        scout = pydicom.dcmread(folder / "IM0")
        scout.SeriesInstanceUID, scout.SeriesDescription = "1.2.3", "scout"
        scout.save_as(folder / "scout.dcm")
        with pytest.raises(ec.InputError, match=r"scout.*dataset="):
            ec.read_image(folder)
        assert ec.read_image(folder, dataset="scout").shape == (7, 6)

    @pytest.mark.parametrize("number", [1, 2])
    def test_each_listed_series_can_be_chosen(self, tmp_path, number):
        def change(data, z):
            data.SeriesInstanceUID, data.SeriesDescription = f"1.2.{z // 3}", "core"
            data.SeriesNumber = number if z // 3 else 1

        with pytest.raises(ec.InputError, match="dataset=") as refused:
            ec.read_image(changed_dicom(tmp_path, change))
        names = str(refused.value).split("'")[1::2]
        depths = [ec.read_image(tmp_path / "dicom", dataset=name).shape[2] for name in names]
        assert sorted(depths) == [2, 3]

    def test_slices_with_no_positions(self, tmp_path):
        for z in range(5):
            sitk.WriteImage(itk_image()[:, :, z], tmp_path / f"{z + 8}.dcm")
        with pytest.warns(UserWarning, match="distance between slices"):
            np.testing.assert_array_equal(ec.read_image(tmp_path).labels, GRAY)


class TestZarr:
    def test_a_coarser_level_has_its_own_spacing(self, tmp_path):
        path = written(tmp_path, "a.ome.zarr")
        for image in ec.read_image(path, dataset=1), ec.read_image(path / "1"):
            assert image.spacing == pytest.approx((4e-6, 6e-6, 4e-6))
        shutil.rmtree(path / "0")
        with pytest.raises(ec.InputError, match="'0' is missing"):
            ec.read_image(path)

    def test_a_scale_of_one_with_no_unit_is_no_size(self, tmp_path):
        axes = [{"name": "z"}, *({"name": name, "unit": "micrometer"} for name in "yx")]
        level = {"path": "0", "coordinateTransformations": [{"scale": [1, 0.02, 0.02]}]}
        zarr_group(tmp_path / "a", multiscales=[{"axes": axes, "datasets": [level]}])
        zarr_array(tmp_path / "a/0", PAGES)
        with pytest.warns(UserWarning, match="not stated along every axis"):
            assert ec.read_image(tmp_path / "a").spacing == pytest.approx((20e-9,) * 3)

    def test_a_lost_chunk_of_gray_values(self, tmp_path):
        zarr_array(tmp_path / "a", GRAY)
        (tmp_path / "a/0.0.1").unlink()
        with pytest.warns(UserWarning, match="chunks"):
            ec.read_image(tmp_path / "a")

    def test_nothing_is_unpickled(self, tmp_path):
        zarr_array(tmp_path / "a", GRAY)
        replace_in(tmp_path / "a/.zarray", b'"filters": null', b'"filters": [{"id": "pickle"}]')
        with pytest.raises(ec.InputError, match="pickled"):
            ec.read_image(tmp_path / "a")


def save_slices(path, pages):
    path.mkdir()
    for z, page in enumerate(pages):
        tifffile.imwrite(path / f"{z}.tif", page)


def save_hdf5(path, pages):
    with h5py.File(path, "w") as file:
        file["a"] = pages
        file["a"].attrs["permute_order"] = "zyx"


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.raw", lambda path, pages: pages.tofile(path)),
        ("a.npy", lambda path, pages: np.save(path, pages.T)),
        ("a.tif", tifffile.imwrite),
        ("zip.tif", lambda path, pages: tifffile.imwrite(path, pages, compression="packbits")),
        ("a.h5", save_hdf5),
        ("a.zarr", lambda path, pages: zarr_array(path, pages, axes=list("zyx"))),
        ("slices", save_slices),
    ],
)
def test_a_slab_is_read_without_the_rest(name, save, tmp_path, monkeypatch):
    pages = np.random.default_rng(0).integers(0, 9, (20, 128, 128), np.uint16)
    save(tmp_path / name, pages)
    monkeypatch.setattr("effcond.io.image_formats.storage._BLOCK", 1 << 15)
    request = Request(shape=pages.T.shape, dtype="<u2") if name == "a.raw" else Request()
    tracemalloc.start()
    try:
        slab = open_scan(tmp_path / name, request)[1].arranged().values[9:12]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(slab, pages.T[9:12])
    assert peak < pages.nbytes
