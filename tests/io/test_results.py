import os
import sys
from xml.etree import ElementTree as ET

import meshio
import numpy as np
import pytest

import effcond as ec
from effcond.geometry.fields import GridField, MeshField
from effcond.io import results
from effcond.io.results import write_field, write_series

pytest.importorskip("h5py")

NAMES = ('<fiber> & "ü"', "resin")
MESH = ec.rectangle_mesh((2, 1), 2).with_regions(lambda x: np.where(x[:, 0] < 1, *NAMES))
LABELS = np.random.default_rng(0).integers(4, 7, (4, 3, 2))
IMAGE = ec.Image(LABELS, spacing=(1, 2, 3))


def on_mesh(scale=1.0):
    cells = tuple((block.kind, block.nodes) for block in MESH.blocks)
    return MeshField(MESH.points, cells, scale * MESH.points[:, 0], MESH.points)


def on_grid(axes, centered):
    """A field whose flux is the position, so that any mix-up of the order shows."""
    x = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    return GridField(tuple(axes), x[..., 0], x, centered)


VOXELS = on_grid(
    [(np.arange(n) + 0.5) * h for n, h in zip((4, 3, 2), (1, 2, 3), strict=True)], True
)


@pytest.mark.parametrize("name", ["a.vtu", "Ergebnis ü.xdmf", "a.XDMF"])
class TestAsMeshioReadsIt:
    def test_mesh(self, tmp_path, name):
        write_field(tmp_path / name, on_mesh(), MESH)
        found = meshio.read(tmp_path / name)
        np.testing.assert_array_equal(found.point_data["flux"], found.points)
        np.testing.assert_array_equal(found.point_data["temperature"], MESH.points[:, 0])
        np.testing.assert_array_equal(found.cells[0].data, MESH.blocks[0].nodes)
        assert ec.read_mesh(tmp_path / name).volume_fractions == MESH.volume_fractions

    def test_voxels(self, tmp_path, name):
        write_field(tmp_path / name, VOXELS, IMAGE)
        found = meshio.read(tmp_path / name)
        centers = found.points[found.cells[0].data].mean(axis=1)
        np.testing.assert_allclose(found.cell_data["flux"][0], centers)
        voxels = tuple((centers // (1, 2, 3)).astype(int).T)
        np.testing.assert_array_equal(found.cell_data["phase"][0], LABELS[voxels])

    def test_nodes_of_a_grid_on_a_cell(self, tmp_path, name):
        cell = ec.laminate([("a", 0.25), ("b", 0.75)])
        write_field(
            tmp_path / name, on_grid([np.linspace(0, 1, 5), np.array([0, 0.3, 1])], False), cell
        )
        found = meshio.read(tmp_path / name)
        np.testing.assert_array_equal(found.point_data["flux"], found.points)
        assert ec.read_mesh(tmp_path / name).volume_fractions == pytest.approx(
            cell.volume_fractions
        )


def test_a_rectilinear_file_reads_back_as_the_image(tmp_path):
    write_field(tmp_path / "a.vtr", VOXELS, IMAGE)
    image = ec.read_image(tmp_path / "a.vtr", dataset="phase")
    np.testing.assert_array_equal(image.labels, LABELS)
    assert image.spacing == (1, 2, 3)


@pytest.mark.parametrize("with_h5py", [True, False])
def test_series(tmp_path, monkeypatch, with_h5py):
    if not with_h5py:
        monkeypatch.setitem(sys.modules, "h5py", None)
    write_series(tmp_path / "a.xdmf", [0, 0.5, 2], (on_mesh(s) for s in (1, 2, 3)))
    assert (tmp_path / "a.xdmf").read_text().count("<Topology") == 1
    with meshio.xdmf.TimeSeriesReader(tmp_path / "a.xdmf") as reader:
        points, _ = reader.read_points_cells()
        time, data, _ = reader.read_data(2)
    assert time == 2
    np.testing.assert_array_equal(data["temperature"], 3 * points[:, 0])
    with pytest.raises(ec.InputError, match="each of the 2 times"):
        write_series(tmp_path / "a.xdmf", [0, 1], [on_mesh()])


def test_without_h5py_nan_goes_to_a_raw_side_file(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    fields = [on_mesh(np.where(MESH.points[:, 1] > 0.6, np.nan, scale)) for scale in (1, 2)]
    write_series(tmp_path / "a.xdmf", [0, 1], fields)
    items = ET.parse(tmp_path / "a.xdmf").findall(".//Attribute[@Name='temperature']/DataItem")
    for item, field in zip(items, fields, strict=True):
        count, offset = int(item.get("Dimensions")), int(item.get("Seek"))
        found = np.fromfile(tmp_path / item.text, "<f8", count, offset=offset)
        np.testing.assert_array_equal(found, field.temperature)


class TestReplacing:
    @staticmethod
    def state(folder):
        return {path.name: path.read_bytes() for path in folder.iterdir()}

    @pytest.mark.parametrize("name", ["a.vtu", "a.xdmf"])
    def test_a_failed_move_leaves_every_old_file(self, tmp_path, monkeypatch, name):
        write_field(tmp_path / name, on_mesh())
        before, replace = self.state(tmp_path), os.replace

        def locked(source, target):
            if os.path.basename(target) == name:
                raise PermissionError("open in another program")
            replace(source, target)

        monkeypatch.setattr(os, "replace", locked)
        with pytest.raises(PermissionError):
            write_field(tmp_path / name, VOXELS)
        assert self.state(tmp_path) == before

    def test_an_interrupt_leaves_every_old_file(self, tmp_path):
        results.write_series(tmp_path / "a.xdmf", [0], [on_mesh()])
        before = self.state(tmp_path)

        def interrupted():
            yield on_mesh(2)
            raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            write_series(tmp_path / "a.xdmf", [0, 1], interrupted())
        assert self.state(tmp_path) == before

    def test_a_scan_of_the_same_name_is_left_alone(self, tmp_path):
        (tmp_path / "a.h5").write_bytes(b"the scan")
        write_field(tmp_path / "a.xdmf", VOXELS)
        assert (tmp_path / "a.h5").read_bytes() == b"the scan"

    @pytest.mark.parametrize(("name", "cause"), [("a.txt", r"\.vtu"), ("no/a.vtu", "not exist")])
    def test_a_bad_path(self, tmp_path, name, cause):
        with pytest.raises(ec.InputError, match=cause):
            write_field(tmp_path / name, VOXELS)
        assert not self.state(tmp_path)
