"""One sample that differs along x, y and z, saved in every format."""

import base64

import numpy as np
import pytest
import scipy.io

import effcond as ec

tifffile = pytest.importorskip("tifffile")
h5py = pytest.importorskip("h5py")
nrrd = pytest.importorskip("nrrd")
Picture = pytest.importorskip("PIL.Image")

SAMPLE = (np.random.default_rng(0).random((7, 6, 5)) < 0.4).astype(np.uint8)
SAMPLE[:, 1, 1] = 1
PAGES = SAMPLE.T  # pages, rows, columns
PROPS = {0: 1.0, 1: 10.0}
SAVERS = {}


def saver(name, **options):
    """Register a function that saves the sample under a name, with read_image's options."""

    def register(function):
        SAVERS[name] = function, options
        return function

    return register


def tiff(name, values=PAGES, **options):
    saver(name)(lambda path: tifffile.imwrite(path, values, **options))


tiff("plain.tif", metadata=None)
tiff("shaped.TIFF")
tiff("imagej.tif", imagej=True, metadata={"axes": "ZYX"})
tiff("imagej-one-header.tif", imagej=True, truncate=True)
tiff("sample.ome.tif", metadata={"axes": "ZYX"})
tiff("big.tif", PAGES.astype(">u2"), bigtiff=True, byteorder=">")
tiff("lzw.tif", compression="lzw")
tiff("deflate-tiles.tif", compression="zlib", tile=(16, 16))
tiff("bits.tif", PAGES.astype(bool))
tiff("floats.tif", PAGES.astype(np.float32))
tiff("rgb.tif", np.stack([PAGES] * 3, axis=-1), photometric="rgb")
tiff("palette.tif", colormap=np.random.default_rng(0).integers(0, 65535, (3, 256), np.uint16))
saver("Prüfkörper 試料.npy")(lambda path: np.save(path, np.asfortranarray(SAMPLE, ">i4")))
saver("zyx.npy", axes="zyx")(lambda path: np.save(path, PAGES))
saver("zyx.tif", axes="zyx")(lambda path: tifffile.imwrite(path, PAGES))
saver("xyz.tif", axes="xyz")(lambda path: tifffile.imwrite(path, SAMPLE))
saver("a.npz")(lambda path: np.savez_compressed(path, labels=SAMPLE, counts=np.arange(3)))
saver("two.npz", dataset="b")(lambda path: np.savez(path, a=1 - SAMPLE, b=SAMPLE))
saver("a.raw", shape=(7, 6, 5))(lambda path: PAGES.tofile(path))
saver("a.dat", shape=(7, 6, 5))(lambda path: PAGES.tofile(path))
saver("big.vol", shape=(7, 6, 5), dtype=">u2")(lambda path: PAGES.astype(">u2").tofile(path))
saver("little.RAW", shape=(7, 6, 5), dtype="<f4")(lambda path: PAGES.astype("<f4").tofile(path))
saver("a.mat")(lambda path: scipy.io.savemat(path, {"s": SAMPLE > 0, "n": 3, "note": "text"}))
saver("zip.mat")(lambda path: scipy.io.savemat(path, {"s": SAMPLE * 1.0}, do_compression=True))
saver("gzip.nrrd")(lambda path: nrrd.write(str(path), SAMPLE))
saver("text.nrrd")(lambda path: nrrd.write(str(path), SAMPLE, {"encoding": "ascii"}))
saver("apart.nhdr")(lambda path: nrrd.write(str(path), SAMPLE.astype(">i2"), {"encoding": "raw"}))
saver("rows.txt", shape=(7, 6, 5))(lambda path: np.savetxt(path, PAGES.reshape(-1, 7)))


@saver("interleaved-series.tif")
def _(path):
    with tifffile.TiffWriter(path) as file:
        for z, page in enumerate(PAGES):
            file.write(page, metadata=None, compression="zlib" if z % 2 else None)


@saver("series-and-thumbnail.tif")
def _(path):
    with tifffile.TiffWriter(path) as file:
        file.write(PAGES[:2], photometric="minisblack")
        file.write(PAGES[2:], photometric="minisblack")
        file.write(PAGES[0, ::2, ::2], subfiletype=1)


@saver("nested.h5")
def _(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("scan/7x6x5/labels", data=SAMPLE, compression="gzip")
        file["scan/note"] = "text"


@saver("version-7.3.mat")
def _(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["s"] = PAGES  # MATLAB's column-major array, as HDF5 sees it
        file["s"].attrs["MATLAB_class"] = np.bytes_("uint8")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def vtk_header(style, counts, data):
    return (
        f"# vtk DataFile Version 3.0\nsample\n{style}\nDATASET STRUCTURED_POINTS\n"
        f"DIMENSIONS {counts}\nORIGIN 0 0 0\nSPACING 1 1 1\n{data} 210\n"
    ).encode()


@saver("points.vtk")
def _(path):
    text = " ".join(map(str, PAGES.ravel())).encode()
    heading = b"SCALARS phase int 1\nLOOKUP_TABLE default\n"
    path.write_bytes(vtk_header("ASCII", "7 6 5", "POINT_DATA") + heading + text)


@saver("cells.VTK")
def _(path):
    heading = b"FIELD FieldData 1\nmy%20phase 1 210 short\n"
    notes = b"\nMETADATA\nCOMPONENT_NAMES\n\nINFORMATION 0\n\n"
    data = PAGES.astype(">i2").tobytes()
    path.write_bytes(vtk_header("BINARY", "8 7 6", "CELL_DATA") + heading + data + notes)


def vti(path, encoding, payload):
    path.write_bytes(
        b'<VTKFile type="ImageData" byte_order="LittleEndian"><ImageData Spacing="1 1 1">'
        b'<Piece Extent="0 7 0 6 0 5"><CellData><DataArray type="UInt8" Name="a" offset="0" '
        b'format="appended"/></CellData></Piece></ImageData><AppendedData encoding="%s">\n_%s\n'
        b"</AppendedData></VTKFile>" % (encoding, payload)
    )


SIZED = (210).to_bytes(4, "little") + PAGES.tobytes()
saver("raw.vti")(lambda path: vti(path, b"raw", SIZED))
saver("base64.vti")(lambda path: vti(path, b"base64", base64.b64encode(SIZED)))


def folder(name, suffix, save):
    @saver(name)
    def _(path):
        path.mkdir()
        for z, page in enumerate(PAGES):
            save(path / f"s{z + 8}{suffix}", page)  # s8, s9, s10: not in alphabetical order
        (path / "notes.txt").write_text("scanned in May")
        (path / "Thumbs.db").write_bytes(b"\0")
        (path / f"._s8{suffix}").write_bytes(b"\0")


def palette(path, page):
    picture = Picture.fromarray(page)
    picture.putpalette([255, 0, 0, 0, 0, 255])
    picture.save(path)


folder("png [1]", ".png", lambda path, page: Picture.fromarray(page).save(path))
folder("bmp", ".BMP", lambda path, page: Picture.fromarray(page).save(path))
folder("png-bits", ".png", lambda path, page: Picture.fromarray(page > 0).save(path))
folder("png-16", ".png", lambda path, page: Picture.fromarray(page.astype(np.uint16)).save(path))
folder("png-rgba", ".png", lambda path, page: Picture.fromarray(page).convert("RGBA").save(path))
folder("bmp-rgb", ".bmp", lambda path, page: Picture.fromarray(page).convert("RGB").save(path))
folder("png-palette", ".png", palette)
folder("bmp-palette", ".bmp", palette)
folder("tiffs", ".tif", tifffile.imwrite)
folder("tables", ".csv", lambda path, page: np.savetxt(path, page, "%d", ","))


@pytest.mark.parametrize("name", SAVERS)
def test_every_format_gives_the_same_image_and_tensor(name, tmp_path):
    save, options = SAVERS[name]
    save(tmp_path / name)
    image = ec.read_image(tmp_path / name, **options)
    np.testing.assert_array_equal(image.labels, SAMPLE)
    assert image.spacing is None
    expected = np.diag(ec.effective_conductivity(SAMPLE, PROPS).tensor)
    assert np.abs(expected - np.roll(expected, 1)).min() > 0.01
    found = ec.effective_conductivity(image if options else str(tmp_path / name), PROPS)
    np.testing.assert_allclose(np.diag(found.tensor), expected, rtol=1e-9)


@pytest.mark.parametrize("name", SAVERS)
def test_a_truncated_file_is_refused_or_has_lost_nothing(name, tmp_path, cuts):
    save, options = SAVERS[name]
    path = tmp_path / name
    save(path)
    victim = next(path.glob("s10.*")) if path.is_dir() else path
    for image in cuts(victim, lambda _: ec.read_image(path, **options)):
        np.testing.assert_array_equal(image.labels, SAMPLE)
