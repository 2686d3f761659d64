"""Folders and lists: stacks among slices, volumes beside previews, and scanners' records."""

import numpy as np
import pytest

import effcond as ec

tifffile = pytest.importorskip("tifffile")
sitk = pytest.importorskip("SimpleITK")
Picture = pytest.importorskip("PIL.Image")

PAGES = np.random.default_rng(0).integers(0, 250, (12, 10, 14), np.uint8)
LOG = """[System]\r\nScanner=SkyScan1272\r\n[Acquisition]\r\nImage Pixel Size (um)=2.5\r
Camera Pixel Size (um)=7.4\r\n[Reconstruction]\r\nSection to Section Step=4\r
Result Image Width (pixels)=14\r\nResult Image Height (pixels)=10\r\nPixel Size (um)=5.00000\r\n"""
VGI = """{volume1}\n[representation]\nsize = 14 10 12\ndatatype = float\nbitsperelement = 32
[file1]\nRegionOfInterestStart = 0 0 0\nRegionOfInterestEnd = 13 9 11\nFileFormat = raw
Size = 14 10 12\nName = D:\\CT\\scan.vol\nDatatype = float\ndatarange = -1 1\nBitsPerElement = 32
{volumeprimitive1}\n[geometry]\nresolution = 0.002 0.003 0.004\nscale = 1 1 1\nunit = mm\n"""


def pictures(folder, name, numbers=range(12)):
    for number, page in zip(numbers, PAGES, strict=False):
        Picture.fromarray(page).save(folder / name.format(number))


def scanner_volume(path, record=VGI, dtype="<f4", header=b""):
    path.write_bytes(header + PAGES.astype(dtype).tobytes())
    path.with_suffix(".vgi").write_text(record)


def assert_whole(image, spacing=None):
    np.testing.assert_array_equal(image.labels, PAGES.T)
    assert image.spacing == (spacing and pytest.approx(spacing))


class TestStacksAmongSlices:
    @pytest.mark.parametrize(
        "options",
        [
            {"imagej": True, "truncate": True},
            {"imagej": True},
            {"truncate": True},
            {"ome": True},
            {"volumetric": True, "tile": (16, 16)},
        ],
    )
    def test_every_plane_is_read(self, tmp_path, options):
        files = [tmp_path / "part1.tif", tmp_path / "part2.tif"]
        for file, part in zip(files, np.split(PAGES, 2), strict=True):
            tifffile.imwrite(file, part, metadata={"axes": "ZYX"}, **options)
        assert_whole(ec.read_image(tmp_path))
        assert_whole(ec.read_image(files))
        files[1].write_bytes(files[1].read_bytes()[:700])
        with pytest.raises(ec.InputError, match="part2"):
            ec.read_image(tmp_path)

    def test_a_slice_that_describes_the_whole_stack_is_one_slice(self, tmp_path):
        for z, page in enumerate(PAGES):
            description = "ImageJ=1.53\nimages=12\nslices=12\n"
            tifffile.imwrite(tmp_path / f"{z}.tif", page, description=description, metadata=None)
        assert_whole(ec.read_image(tmp_path))

    def test_channels_are_not_taken_for_planes(self, tmp_path):
        for i, part in enumerate(np.split(np.stack([0 * PAGES, PAGES], 1), 2)):
            tifffile.imwrite(tmp_path / f"{i}.tif", part, imagej=True, metadata={"axes": "ZCYX"})
        with pytest.raises(ec.InputError, match="channel="):
            ec.read_image(tmp_path)
        assert_whole(ec.read_image(tmp_path, channel=1))

    def test_arrays_appended_to_one_npy_file(self, tmp_path):
        with (tmp_path / "a.npy").open("wb") as file:
            for page in PAGES[:2]:
                np.save(file, page)
        with pytest.raises(ec.InputError, match="more arrays follow"):
            ec.read_image(tmp_path / "a.npy")

    def test_pictures_appended_to_one_pgm_file(self, tmp_path):
        (tmp_path / "a.pgm").write_bytes(b"".join(b"P5 14 10 255\n" + p.tobytes() for p in PAGES))
        with pytest.raises(ec.InputError, match="several pictures"):
            ec.read_image(tmp_path / "a.pgm")

    def test_names_from_a_cd(self, tmp_path):
        for z, page in enumerate(PAGES):
            tifffile.imwrite(tmp_path / f"S{z}.TIF;1", page)
        assert_whole(ec.read_image(tmp_path))


def save_volume(path):
    if path.suffix == ".vgi":
        scanner_volume(path.with_suffix(".vol"))
    elif path.suffix == ".npy":
        np.save(path, PAGES.T)
    elif path.suffix:
        sitk.WriteImage(sitk.GetImageFromArray(PAGES), path)
    else:
        path.mkdir()
        pictures(path, "s{}.png")


class TestVolumesBesidePictures:
    @pytest.mark.parametrize(
        "name", ["scan.mhd", "scan.tif", "scan.vgi", "scan.dcm", "a.npy", "rec"]
    )
    @pytest.mark.parametrize("previews", [1, 2])
    def test_a_preview_is_not_the_scan(self, tmp_path, name, previews):
        save_volume(tmp_path / name)
        pictures(tmp_path, "view{}.png", range(previews))
        with pytest.raises(ec.InputError, match=name):
            ec.read_image(tmp_path)
        assert_whole(ec.read_image(tmp_path / name, spacing=1), (1, 1, 1))

    @pytest.mark.parametrize("name", ["scan.u16", "scan", "scan.zip", "data/a.npy", "data/b/a.raw"])
    def test_a_volume_of_any_name_or_in_a_folder_below(self, tmp_path, name):
        pictures(tmp_path, "view.png", [0])
        (tmp_path / "Thumbs.db").write_bytes(PAGES.tobytes())
        (tmp_path / "notes.xml").write_text("<a/>\n" * 1000)
        assert ec.read_image(tmp_path).shape == (14, 10)
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(PAGES.tobytes())
        with pytest.raises(ec.InputError, match=f"holds '{name.partition('/')[0]}'"):
            ec.read_image(tmp_path)

    @pytest.mark.parametrize("name", ["scan.mhd", "scan.vgi", "scan.nii.gz"])
    def test_the_only_volume_is_read(self, tmp_path, name):
        save_volume(tmp_path / name)
        np.testing.assert_array_equal(ec.read_image(tmp_path).labels, PAGES.T)
        save_volume(tmp_path / "other.nrrd")
        with pytest.raises(ec.InputError, match=f"other.nrrd.*{name}"):
            ec.read_image(tmp_path)

    def test_a_volume_beside_many_slices_is_a_warning(self, tmp_path):
        pictures(tmp_path, "s{}.png")
        save_volume(tmp_path / "labels.mha")
        with pytest.warns(UserWarning, match=r"not 'labels\.mha'.*pattern"):
            assert_whole(ec.read_image(tmp_path))
        assert_whole(ec.read_image(tmp_path / "s*.png"))

    @pytest.mark.parametrize("names", [["scan.dat"], ["0.csv", "1.csv", "2.csv"]])
    def test_raw_voxels_or_tables_beside_a_preview(self, tmp_path, names):
        pictures(tmp_path, "view.png", [0])
        for name in names:
            PAGES.tofile(tmp_path / name, sep="," if name.endswith("csv") else "")
        with pytest.raises(ec.InputError, match=names[0]):
            ec.read_image(tmp_path)

    def test_a_list_of_volumes_is_not_called_damaged(self, tmp_path):
        files = [tmp_path / "1.mha", tmp_path / "2.mha"]
        for file in files:
            save_volume(file)
        with pytest.raises(ec.InputError, match="slices must be"):
            ec.read_image(files)


@pytest.mark.parametrize(
    "options",
    [
        {
            "ome": True,
            "metadata": {"PhysicalSizeX": 20, "PhysicalSizeXUnit": "nm", "PhysicalSizeZ": 1},
        },
        {"imagej": True, "resolution": (50, 50), "metadata": {"unit": "um", "spacing": 1}},
    ],
)
def test_a_depth_of_one_beside_far_smaller_pixels_is_doubted(tmp_path, options):
    tifffile.imwrite(
        tmp_path / "a.tif", PAGES, **options | {"metadata": {"axes": "ZYX", **options["metadata"]}}
    )
    with pytest.warns(UserWarning, match="exactly 1"):
        assert_whole(ec.read_image(tmp_path / "a.tif"), (2e-8, 2e-8, 1e-6))


class TestSkyScan:
    @pytest.mark.parametrize("step", [1, 4])
    @pytest.mark.parametrize(
        ("name", "log"),
        [
            ("a_rec{:08}.bmp", LOG.encode()),
            ("a_rec{:04}.tif", LOG.replace("5.0", "5,0").encode("utf-16")),
            ("slice{}.png", LOG.replace("(um)", "(µm)").encode("latin-1")),
        ],
    )
    def test_the_log_gives_the_voxels(self, tmp_path, name, log, step):
        pictures(tmp_path, name, range(100, 200, step))
        (tmp_path / "a_rec.log").write_bytes(log)
        (tmp_path / "other.log").write_text("[Run]\nPixel Size (um)=9\n")
        Picture.new("L", (5, 5)).save(tmp_path / "a_rec_spr.bmp")
        assert_whole(ec.read_image(tmp_path), (5e-6, 5e-6, 20e-6))
        assert_whole(ec.read_image(tmp_path, spacing=1), (1, 1, 1))

    def test_some_of_the_slices(self, tmp_path):
        pictures(tmp_path, "a_rec{:04}.bmp", range(0, 48, 4))
        (tmp_path / "a_rec.log").write_text(LOG)
        files = sorted(tmp_path.glob("*.bmp"))
        assert ec.read_image(files[::2]).spacing == pytest.approx((5e-6, 5e-6, 40e-6))
        assert ec.read_image(files[0]).spacing == pytest.approx((5e-6, 5e-6))

    def test_resized_slices_do_not_get_its_size(self, tmp_path):
        pictures(tmp_path, "a_rec{:04}.png")
        (tmp_path / "a_rec.log").write_text(LOG.replace("=14", "=28"))
        with pytest.warns(UserWarning, match=r"not taken from a_rec\.log"):
            assert_whole(ec.read_image(tmp_path))

    def test_projections_are_not_slices(self, tmp_path):
        pictures(tmp_path, "a_{:04}.tif")
        (tmp_path / "a_.log").write_text(LOG.partition("[Reconstruction]")[0])
        with pytest.warns(UserWarning, match="projections"):
            ec.read_image(tmp_path)
        pictures(tmp_path, "a__rec{:04}.png")
        (tmp_path / "a__rec.log").write_text(LOG)
        assert_whole(ec.read_image(tmp_path), (5e-6, 5e-6, 20e-6))


class TestVolumeGraphics:
    @pytest.mark.parametrize("name", ["scan.vol", "scan.vgi", "renamed.vol", "renamed.vgi"])
    def test_either_file_of_the_pair(self, tmp_path, name):
        scanner_volume((tmp_path / name).with_suffix(".vol"))
        assert_whole(ec.read_image(tmp_path / name), (2e-6, 3e-6, 4e-6))

    def test_a_header_and_big_endian_integers(self, tmp_path):
        record = VGI.replace("float", "unsigned integer").replace("= 32", "= 16")
        record = record.replace("[file1]", "[file1]\nSkipHeader = 4\nEndian = big")
        scanner_volume(tmp_path / "scan.vol", record, ">u2", b"head")
        assert_whole(ec.read_image(tmp_path / "scan.vol"), (2e-6, 3e-6, 4e-6))

    def test_a_path_alone_is_not_taken_for_netgen(self, tmp_path):
        scanner_volume(tmp_path / "scan.vol")
        found = ec.effective_conductivity(tmp_path / "scan.vol", dict.fromkeys(range(250), 3.0))
        assert found.value == pytest.approx(3)
        with pytest.raises(ec.InputError, match="use read_image"):
            ec.read_mesh(tmp_path / "scan.vol")
        (tmp_path / "scan.vgi").unlink()
        with pytest.raises(ec.InputError, match=r"no \.vgi.*shape=.*dtype="):
            ec.read_image(tmp_path / "scan.vol")
        assert_whole(ec.read_image(tmp_path / "scan.vol", shape=PAGES.T.shape, dtype="f4"))

    @pytest.mark.parametrize(
        ("old", "new"),
        [("13 9 11", "13 9 5"), ("scale = 1", "scale = 2"), ("[file1]", "[file1]\nMirror = 0 0 1")],
    )
    def test_what_is_not_applied_is_said(self, tmp_path, old, new):
        scanner_volume(tmp_path / "scan.vol", VGI.replace(old, new))
        with pytest.warns(UserWarning, match="not applied"):
            ec.read_image(tmp_path / "scan.vol")
