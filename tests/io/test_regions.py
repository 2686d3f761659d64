import meshio
import numpy as np
import pytest

import effcond as ec

STRIP = ec.rectangle_mesh((4, 1), (4, 1), order=1)


def strip(sets=None, data=None, regions=None):
    """The regions of four squares in a row."""
    source = meshio.Mesh(
        STRIP.points,
        [("quad", STRIP.blocks[0].nodes)],
        cell_sets={name: [np.array(cells)] for name, cells in (sets or {}).items()},
        cell_data={name: [np.array(values)] for name, values in (data or {}).items()},
    )
    found = ec.Mesh.from_meshio(source, regions=regions).regions
    return {name: cells.tolist() for name, cells in found.items()}


HALVES = {"a": [0, 1], "b": [2, 3]}
ALL = {"all": [0, 1, 2, 3]}


@pytest.mark.parametrize(
    ("sets", "expected"),
    [
        ({}, {"matrix": [0, 1, 2, 3]}),
        (ALL, ALL),
        (ALL | HALVES, HALVES),
        (HALVES | ALL | {"same as a": [1, 0], "empty": []}, HALVES),
        ({"a": [1]}, {"a": [1], "ungrouped": [0, 2, 3]}),
        ({"a": [1]} | ALL, {"a": [1], "all": [0, 2, 3]}),
    ],
)
def test_each_cell_is_counted_once(sets, expected):
    assert strip(sets) == expected


def test_groups_that_cross_are_listed_and_can_be_chosen():
    sets = HALVES | {"middle": [1, 2]}
    with pytest.raises(ec.InputError, match=r"regions=.*'a'.*'b'.*'middle'"):
        strip(sets)
    assert strip(sets, regions=["a", "B"]) == {"a": [0, 1], "B": [2, 3]}
    assert strip(sets, regions="middle") == {"middle": [1, 2], "ungrouped": [0, 3]}
    painted = strip(sets, regions={"foam": ["a", "b"], "steel": "middle"})
    assert painted == {"foam": [0, 3], "steel": [1, 2]}
    with pytest.raises(ec.InputError, match="no cell is left in region 'steel'"):
        strip(sets, regions={"steel": "middle", "foam": ["a", "b"]})
    with pytest.raises(ec.InputError, match=r"no group or cell data 'c'.*'middle'"):
        strip(sets, regions=["a", "c"])


def test_cell_data():
    data = {"number": [1, 2, 3, 4], "quality": [0.5, 0.5, 1, 1], "material": [7.0, 7.0, 0.0, 0.0]}
    assert strip(data=data) == {7: [0, 1], 0: [2, 3]}
    assert strip(data=data | {"again": [1, 1, 2, 2]}) == {7: [0, 1], 0: [2, 3]}
    data["partition"] = [0, 1, 1, 1]
    with pytest.raises(ec.InputError, match=r"'material', 'partition'.*regions="):
        strip(data=data)
    assert strip(data=data, regions="partition") == {0: [0], 1: [1, 2, 3]}
    with pytest.raises(ec.InputError, match="whole number or text"):
        strip(data=data, regions="quality")


def test_a_label_for_each_cell():
    assert strip(regions=np.array([5, 5, 6, 5])) == {5: [0, 1, 3], 6: [2]}
    assert strip(regions=["a", "a", "b", "b"]) == HALVES
    assert strip(data={"tag": [1, 1, 2, 2]}, regions={"a": 1, "b": 2}) == HALVES


@pytest.mark.parametrize("labels", [("steel", "foam"), (7, -2)])
@pytest.mark.parametrize("build", [ec.rectangle_mesh, ec.box_mesh])
def test_round_trip_through_meshio(build, labels):
    mesh = build(1.0, 2).with_regions(lambda x: np.where(x[:, 0] < 0.5, *labels))
    source = mesh.to_meshio()
    back = ec.Mesh.from_meshio(source, periodic=True)
    assert back.periodic and back.phases == mesh.phases
    np.testing.assert_array_equal(back.points, mesh.points)
    np.testing.assert_array_equal(back.blocks[0].nodes, mesh.blocks[0].nodes)
    np.testing.assert_array_equal(back.blocks[0].region, mesh.blocks[0].region)
    for name, (facets,) in mesh.boundaries.items():
        np.testing.assert_array_equal(back.boundaries[name][0].nodes, facets.nodes)


def test_unsupported_cells_are_named():
    pyramid = meshio.Mesh(np.eye(5, 3), [("pyramid", [[0, 1, 2, 3, 4]])])
    with pytest.raises(ec.InputError, match="'pyramid' are not supported"):
        ec.Mesh.from_meshio(pyramid)
