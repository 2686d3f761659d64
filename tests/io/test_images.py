import logging
import pickle
import sys
import zipfile

import numpy as np
import pytest
import scipy.io

import effcond as ec

tifffile = pytest.importorskip("tifffile")
h5py = pytest.importorskip("h5py")
nrrd = pytest.importorskip("nrrd")
imagecodecs = pytest.importorskip("imagecodecs")
Picture = pytest.importorskip("PIL.Image")

CUBE = np.random.default_rng(1).integers(0, 2, (7, 6, 5), np.uint8)
FLAT = CUBE[..., 0]
VECTORS = np.random.default_rng(2).normal(size=(7, 6, 5, 3))


@pytest.mark.parametrize("shape", [(1, 6, 5), (7, 1, 5), (2, 2, 2)])
def test_thin_stacks_keep_their_axes(tmp_path, shape):
    block = CUBE[: shape[0], : shape[1], : shape[2]]
    tifffile.imwrite(tmp_path / "a.tif", block.T)
    np.testing.assert_array_equal(ec.read_image(tmp_path / "a.tif").labels, block, strict=True)


class TestSpacing:
    @pytest.mark.parametrize("unit", ["um", "micron", r"\u00B5m"])
    def test_imagej(self, tmp_path, unit):
        metadata = {"axes": "ZYX", "unit": unit, "spacing": 3.0}
        tifffile.imwrite(
            tmp_path / "a.tif", CUBE.T, imagej=True, resolution=(2, 0.5), metadata=metadata
        )
        assert ec.read_image(tmp_path / "a.tif").spacing == pytest.approx((0.5e-6, 2e-6, 3e-6))
        turned = ec.read_image(tmp_path / "a.tif", axes="xyz")
        assert turned.spacing == pytest.approx((3e-6, 2e-6, 0.5e-6))
        assert ec.read_image(tmp_path / "a.tif", spacing=7).spacing == (7, 7, 7)

    def test_ome_has_a_unit_for_each_axis(self, tmp_path):
        sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 2, "PhysicalSizeZ": 30}
        metadata = {"axes": "ZYX", "PhysicalSizeZUnit": "nm", **sizes}
        tifffile.imwrite(tmp_path / "a.ome.tif", CUBE.T, metadata=metadata)
        assert ec.read_image(tmp_path / "a.ome.tif").spacing == pytest.approx((5e-7, 2e-6, 3e-8))

    def test_a_missing_depth_is_said(self, tmp_path):
        tifffile.imwrite(tmp_path / "a.tif", CUBE.T, resolution=(5000, 5000), resolutionunit=3)
        with pytest.warns(UserWarning, match="distance between slices"):
            assert ec.read_image(tmp_path / "a.tif").spacing == pytest.approx((2e-6,) * 3)
        assert ec.read_image(tmp_path / "a.tif", spacing=1).spacing == (1, 1, 1)

    @pytest.mark.parametrize("suffix", [".png", ".bmp", ".tif"])
    def test_a_screen_resolution_is_no_size(self, tmp_path, suffix):
        path = tmp_path / f"a{suffix}"
        for dpi in (72, 96, 300):
            Picture.fromarray(FLAT.T).save(path, dpi=(dpi, dpi))
            assert ec.read_image(path).spacing is None
        Picture.fromarray(FLAT.T).save(path, dpi=(254, 25400))
        assert ec.read_image(path).spacing == pytest.approx((1e-4, 1e-6), rel=1e-5)

    @pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
    def test_nrrd_keeps_the_micro_of_micrometers(self, tmp_path, encoding):
        header = (
            "NRRD0004\ntype: uchar\ndimension: 3\nspace dimension: 3\nsizes: 7 6 5\nencoding: raw\n"
            'space directions: (-2,0,0) (0,3,0) (0,0,4)\nspace units: "µm" "µm" "µm"\n\n'
        )
        (tmp_path / "a.nrrd").write_bytes(header.encode(encoding) + CUBE.T.tobytes())
        assert ec.read_image(tmp_path / "a.nrrd").spacing == pytest.approx((2e-6, 3e-6, 4e-6))

    def test_containers(self, tmp_path):
        with h5py.File(tmp_path / "a.h5", "w") as file:
            file["a"] = CUBE.T
            file["a"].attrs["element_size_um"] = [4, 3, 2]
        np.savez(tmp_path / "a.npz", a=CUBE.T, spacing=[4, 3, 2], unit="µm")
        scipy.io.savemat(tmp_path / "a.mat", {"a": CUBE.T, "voxel_size": [4e-6, 3e-6, 2e-6]})
        for name in ("a.h5", "a.npz", "a.mat"):
            image = ec.read_image(tmp_path / name, axes="zyx")
            assert image.spacing == pytest.approx((2e-6, 3e-6, 4e-6))


class TestColors:
    def test_flat_colors_are_their_hexadecimal_numbers(self, tmp_path):
        colors = np.array([[255, 0, 0], [0, 128, 255]], np.uint8)
        Picture.fromarray(colors[FLAT.T]).save(tmp_path / "a.png")
        labels = ec.read_image(tmp_path / "a.png").labels
        np.testing.assert_array_equal(labels, np.where(FLAT, 0x0080FF, 0xFF0000))

    def test_black_on_a_transparent_ground(self, tmp_path):
        colors = np.array([[0, 0, 0, 0], [0, 0, 0, 255]], np.uint8)
        Picture.fromarray(colors[FLAT.T]).save(tmp_path / "a.png")
        np.testing.assert_array_equal(ec.read_image(tmp_path / "a.png").labels, FLAT - 1.0)

    def test_16_bit_rgb_keeps_its_low_byte(self, tmp_path):
        rgb = np.ascontiguousarray(np.dstack([FLAT.T] * 3), np.uint16)
        (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(rgb))
        np.testing.assert_array_equal(ec.read_image(tmp_path / "a.png").labels, FLAT)

    def test_slices_with_their_own_palettes_go_by_color(self, tmp_path):
        for z, (page, colors) in enumerate(
            [(FLAT.T, [9, 0, 0, 0, 0, 7]), (1 - FLAT.T, [0, 0, 7, 9, 0, 0])]
        ):
            picture = Picture.fromarray(page)
            picture.putpalette(colors)
            picture.save(tmp_path / f"{z}.png")
        expected = np.dstack([np.where(FLAT, 7, 0x090000)] * 2)
        np.testing.assert_array_equal(ec.read_image(tmp_path).labels, expected)

    def test_a_photograph_becomes_gray(self, tmp_path):
        photo = np.random.default_rng(0).integers(0, 256, (20, 30, 3), np.uint8)
        Picture.fromarray(photo).save(tmp_path / "a.png")
        with pytest.warns(UserWarning, match="segment"):
            gray = ec.read_image(tmp_path / "a.png").labels
        np.testing.assert_allclose(gray.T, Picture.fromarray(photo).convert("L"), atol=1)

    def test_three_pages_that_tifffile_stored_as_colors(self, tmp_path):
        tifffile.imwrite(tmp_path / "a.tif", CUBE.T[:3], photometric="rgb", planarconfig="separate")
        with pytest.warns(UserWarning, match="read as a stack"):
            np.testing.assert_array_equal(ec.read_image(tmp_path / "a.tif").labels, CUBE[..., :3])


class TestSlices:
    @staticmethod
    def save(folder, name, numbers):
        for z in numbers:
            Picture.fromarray(np.full((2, 3), z, np.uint8)).save(folder / name.format(z))

    def test_numeric_order_and_strays(self, tmp_path):
        self.save(tmp_path, "s{}.png", range(1, 13))
        Picture.new("RGB", (9, 9)).save(tmp_path / "preview.png")
        for path in (tmp_path, tmp_path / "s*.png", str(tmp_path / "*")):
            assert ec.read_image(path).labels[0, 0].tolist() == list(range(1, 13))
        listed = [tmp_path / "s3.png", tmp_path / "s1.png"]
        assert ec.read_image(listed).labels[0, 0].tolist() == [3, 1]

    def test_a_missing_slice_is_said(self, tmp_path):
        self.save(tmp_path, "s{}.png", [1, 2, 4, 5])
        with pytest.warns(UserWarning, match="s4.png follows s2.png"):
            ec.read_image(tmp_path)

    def test_two_series_are_not_mixed(self, tmp_path):
        self.save(tmp_path, "gray{}.png", range(3))
        self.save(tmp_path, "mask{}.png", range(3))
        with pytest.raises(ec.InputError, match=r"gray\*\.png.*mask\*\.png"):
            ec.read_image(tmp_path)

    def test_a_slice_of_another_size_is_named(self, tmp_path):
        self.save(tmp_path, "s{}.png", range(3))
        Picture.new("L", (9, 9)).save(tmp_path / "s3.png")
        with pytest.raises(ec.InputError, match=r"s3\.png has \(9, 9\)"):
            ec.read_image(tmp_path)


class TestOrientation:
    @pytest.fixture
    def files(self, tmp_path):
        tifffile.imwrite(tmp_path / "labels.tif", CUBE.T)
        np.save(tmp_path / "v.npy", VECTORS)
        np.savez(tmp_path / "v.npz", labels=CUBE, fibers=VECTORS)
        kinds = {"kinds": ["vector", "domain", "domain", "domain"]}
        nrrd.write(str(tmp_path / "v.nrrd"), np.moveaxis(VECTORS, -1, 0), kinds)
        (tmp_path / "v.vtk").write_bytes(
            b"# vtk DataFile Version 3.0\n\nBINARY\nDATASET STRUCTURED_POINTS\nDIMENSIONS 7 6 5\n"
            b"POINT_DATA 210\nVECTORS v double\n" + VECTORS.swapaxes(0, 2).astype(">f8").tobytes()
        )
        return tmp_path

    @pytest.mark.parametrize("given", ["v.npy", "v.npz", "v.nrrd", "v.vtk", VECTORS])
    def test_is_in_the_order_of_the_image(self, files, given):
        given = files / given if isinstance(given, str) else given
        image = ec.read_image(files / "labels.tif", orientation=given)
        np.testing.assert_array_equal(image.orientation, VECTORS)

    def test_a_file_of_vectors_is_an_image(self, files):
        for name in ("v.vtk", "v.npy"):
            np.testing.assert_array_equal(ec.read_image(files / name).orientation, VECTORS)
        assert ec.read_image(files / "v.npz").orientation is None

    def test_must_hold_vectors_on_the_same_grid(self, files):
        with pytest.raises(ec.InputError, match="no vectors"):
            ec.read_image(files / "v.npz", orientation=files / "labels.tif")
        np.save(files / "small.npy", VECTORS[1:])
        with pytest.raises(ec.InputError, match=r"small\.npy.*\(6, 6, 5\)"):
            ec.read_image(files / "labels.tif", orientation=files / "small.npy")


class TestRefusals:
    def test_nothing_is_unpickled(self, tmp_path, monkeypatch):
        objects = np.array([[{}, {}], [{}, {}]])
        np.save(tmp_path / "a.npy", objects)
        np.savez(tmp_path / "a.npz", a=objects)
        (tmp_path / "b.npy").write_bytes(pickle.dumps(FLAT))
        for name in ("load", "loads"):
            monkeypatch.setattr(pickle, name, lambda *_, **__: pytest.fail("unpickled"))
        for name in ("a.npy", "a.npz", "b.npy"):
            with pytest.raises(ec.InputError, match=name):
                ec.read_image(tmp_path / name)

    def test_a_huge_header_is_refused_before_allocating(self, tmp_path):
        huge = (10**5,) * 3
        with h5py.File(tmp_path / "a.h5", "w") as file:
            file.create_dataset("a", huge, "u1", chunks=(8, 8, 8))
        with (tmp_path / "a.npy").open("wb") as file:
            header = {"descr": "|u1", "fortran_order": False, "shape": huge}
            np.lib.format.write_array_header_1_0(file, header)
        with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
            archive.write(tmp_path / "a.npy", "a.npy")
        sizes = "100000 100000 100000"
        (tmp_path / "a.nrrd").write_text(
            f"NRRD0004\ntype: uchar\ndimension: 3\nsizes: {sizes}\nencoding: gzip\n\n0"
        )
        (tmp_path / "a.vtk").write_text(
            f"# vtk DataFile Version 3.0\n\nBINARY\nDATASET STRUCTURED_POINTS\nDIMENSIONS {sizes}\n"
            f"POINT_DATA {10**15}\nSCALARS a int\nLOOKUP_TABLE default\n0"
        )
        tifffile.imwrite(tmp_path / "a.tif", FLAT, metadata=None)
        with tifffile.TiffFile(tmp_path / "a.tif", mode="r+b") as file:
            for name in ("ImageWidth", "ImageLength", "RowsPerStrip"):
                file.pages[0].tags[name].overwrite(2**30, dtype=4)
        for path in tmp_path.iterdir():
            with pytest.raises(ec.InputError, match=f"{path.name}.*(GB of memory|header)"):
                ec.read_image(path)

    def test_lost_pages_are_noticed_with_logging_off(self, tmp_path, cuts):
        tifffile.imwrite(tmp_path / "a.tif", CUBE.T, metadata=None, compression="zlib")
        logging.disable()
        try:
            assert not list(cuts(tmp_path / "a.tif", ec.read_image, 60))
        finally:
            logging.disable(logging.NOTSET)

    def test_several_arrays_are_listed(self, tmp_path):
        np.savez(tmp_path / "a.npz", gray=CUBE, mask=CUBE)
        with pytest.raises(ec.InputError, match="'gray', 'mask' with dataset="):
            ec.read_image(tmp_path / "a.npz")
        with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
            file.write(CUBE.T, metadata={"axes": "ZYX", "Name": "gray"})
            file.write(1 - CUBE.T, metadata={"axes": "ZYX", "Name": "mask"})
        with pytest.raises(ec.InputError, match=r"gray.*mask.*dataset="):
            ec.read_image(tmp_path / "a.ome.tif")
        labels = ec.read_image(tmp_path / "a.ome.tif", dataset="mask").labels
        np.testing.assert_array_equal(labels, 1 - CUBE)

    @pytest.mark.parametrize(
        ("name", "options", "message"),
        [
            ("a.raw", {}, "pass shape="),
            ("a.raw", {"shape": (7, 5, 3)}, "dtype of 2 bytes would fit"),
            ("a.raw", {"shape": (7, 6, 5), "dtype": object}, "dtype must be"),
            ("a.raw", {"shape": (7, -6, 5)}, "shape must be"),
            ("a.png", {"dataset": "a"}, "leave it out"),
            ("a.png", {}, "not in the format"),
            ("a.xyz", {}, "not the extension of an image"),
        ],
    )
    def test_wrong_options(self, tmp_path, name, options, message):
        CUBE.tofile(tmp_path / name)
        with pytest.raises(ec.InputError, match=message):
            ec.read_image(tmp_path / name, **options)

    @pytest.mark.parametrize("kind", [ec.InputError, FileNotFoundError])
    @pytest.mark.parametrize("read", [ec.read_image, ec.read_mesh])
    def test_a_missing_file(self, tmp_path, kind, read):
        with pytest.raises(kind, match=r"nowhere\.vtk"):
            read(tmp_path / "nowhere.vtk")

    @pytest.mark.parametrize(
        ("name", "module"),
        [("a.tif", "tifffile"), ("a.png", "PIL.Image"), ("a.h5", "h5py"), ("a.nrrd", "nrrd")],
    )
    def test_a_missing_package_names_its_command(self, tmp_path, monkeypatch, name, module):
        CUBE.tofile(tmp_path / name)
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(ImportError, match=r'pip install "\.\[image\]"'):
            ec.read_image(tmp_path / name)
