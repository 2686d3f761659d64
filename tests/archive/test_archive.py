import io
import json
import runpy
import zipfile
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import effcond as ec
from effcond.archive import container, records
from effcond.support import memory

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def samples():
    return runpy.run_path(HERE / "samples.py")["samples"]()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("archive") / "value.effcond"


def reloaded(path, value):
    ec.save(path, value)
    return ec.load(path)


def state(value):
    """Every attribute but caches, found without the archive's own lists."""
    cached = {n for n in vars(value) if isinstance(getattr(type(value), n, 0), cached_property)}
    names = set(vars(value)) - cached - {"_borrowed", "_balls", "_axes"}
    return names | {"labels", "orientation"} if isinstance(value, ec.Image) else names


def assert_same(a, b):
    if isinstance(a, np.generic):
        a = a.item()
    assert type(a) is type(b)
    if isinstance(a, np.ndarray):
        assert (a.shape, a.dtype) == (b.shape, b.dtype)
        if a.dtype == object:
            assert_same(list(a.flat), list(b.flat))
        else:
            assert a.tobytes() == b.tobytes()
    elif isinstance(a, list | tuple):
        for pair in zip(a, b, strict=True):
            assert_same(*pair)
    elif isinstance(a, dict):
        assert_same(list(a.items()), list(b.items()))
        if hasattr(a, "__dict__"):
            assert_same(vars(a), vars(b))
    elif isinstance(a, ec.heat.Problem):
        assert_same(a.__getstate__(), b.__getstate__())
    elif type(a).__module__.startswith("effcond") and not isinstance(a, Exception):
        for name in state(a) | state(b):
            assert_same(getattr(a, name), getattr(b, name))
    elif hasattr(a, "toarray"):
        assert_same(a.toarray(), b.toarray())
    else:
        assert repr(a) == repr(b)


def test_every_kind_of_value_comes_back_bit_for_bit(samples, path):
    loaded = reloaded(path, samples)
    assert_same(samples, loaded)
    assert list(map(repr, loaded.values())) == list(map(repr, samples.values()))


def test_the_samples_hold_every_kind(samples, path):
    ec.save(path, samples)
    text = zipfile.ZipFile(path).read(container.DOCUMENT).decode()
    assert [
        n for n in [*records.DATACLASSES, *records.CODECS] if f'"type": "{n}"' not in text
    ] == []


names = st.integers(-5, 300) | st.text(min_size=1, max_size=4).filter(str.strip)
lengths = st.floats(1e-9, 1e9)
grids = arrays.array_shapes(min_dims=2, max_dims=3, max_side=3)
axes = st.tuples(lengths, lengths, lengths)
numbers = arrays.scalar_dtypes().filter(lambda dtype: dtype.kind in "biuf")
conductivities = lengths | axes | st.builds(ec.Uniaxial, lengths, lengths, axes)
spheres = st.builds(ec.Sphere, axes, lengths, names)
rods = st.builds(ec.Cylinder, st.just((0, 0, 0)), axes, lengths, names)
leaves = st.one_of(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    arrays.arrays(numbers, arrays.array_shapes(min_dims=0, min_side=0, max_side=3)),
    st.builds(ec.Cell, axes, st.lists(spheres | rods, max_size=3), periodic=st.booleans()),
    st.builds(
        ec.Image,
        arrays.arrays(arrays.integer_dtypes() | arrays.boolean_dtypes(), grids),
        spacing=st.none() | lengths,
        periodic=st.booleans(),
    ),
    st.builds(ec.Image.from_conductivity, arrays.arrays(float, grids, elements=lengths)),
    st.builds(ec.rectangle_mesh, st.tuples(*[st.floats(0.1, 9)] * 2), st.integers(1, 2)),
    st.builds(ec.Properties, st.dictionaries(names, conductivities, max_size=3), lengths),
    st.builds(
        lambda fraction, k, fields: ec.effective_conductivity(
            ec.laminate([(0, fraction), (1, 1 - fraction)]), {0: 1, 1: k}, fields=fields
        ),
        st.floats(0.1, 0.9),
        st.just(0) | st.floats(0.1, 1e3),
        st.booleans(),
    ),
    st.builds(lambda xs: ec.sweep(lambda x: x, {"x": xs}), st.lists(lengths, min_size=1)),
)


@given(st.lists(leaves, min_size=5, max_size=9), st.dictionaries(names | axes, leaves, max_size=3))
def test_any_value_survives(path, values, table):
    value = (values, table)
    assert_same(value, reloaded(path, value))


def test_a_file_of_version_1_still_opens_and_solves(samples):
    kept = ec.load(HERE / "version-1.effcond")
    assert len(kept) >= 18
    for name, value in kept.items():
        assert type(value) is type(samples[name]) and repr(value)
        if isinstance(value, ec.Cell | Mapping):
            assert value == (
                pytest.approx(samples[name]) if name == "sensitivities" else samples[name]
            )
        elif isinstance(value, ec.Image | ec.Mesh):
            assert value.volume_fractions == pytest.approx(samples[name].volume_fractions)
        elif hasattr(value, "value"):
            assert value.value == pytest.approx(samples[name].value, rel=1e-2)
    result = kept["fields on a mesh"]
    again = ec.effective_conductivity(result.geometry, {"matrix": 1, "inclusion": 10}, direction=1)
    assert again == pytest.approx(result.value)
    assert isinstance(kept["sweep"].failures[0].error, ec.InputError)


def test_a_loaded_geometry_cannot_be_changed(samples, path):
    image = reloaded(path, samples["segmented image"])
    assert not (image.labels.flags.writeable or image.gray.flags.writeable)


def test_units_still_guard_loaded_properties(path):
    unit = pytest.importorskip("pint").UnitRegistry()
    props = reloaded(path, ec.Properties({0: ec.Uniaxial(5 * unit("S/m"), 1 * unit("S/m"))}))
    with pytest.raises(ec.InputError):
        ec.Properties(props, 1 * unit("m**2*K/W"))
    with pytest.warns(UserWarning, match="SI units"):
        assert reloaded(path, [3 * unit.mm]) == [0.003]


@pytest.mark.parametrize("error", [KeyError("k"), UnicodeDecodeError("ascii", b"a", 0, 1, "no")])
def test_an_unusual_exception_keeps_its_name_and_message(path, error):
    assert str(reloaded(path, error)) == f"{type(error).__name__}: {error}"


def test_a_refused_value_leaves_the_old_file(tmp_path):
    ec.save(tmp_path / "a", 1)
    with pytest.raises(ec.InputError, match=r"cannot store .* function"):
        ec.save(tmp_path / "a", ec.sweep(lambda f: 1.0, {"f": [ec.square_array]}))
    assert ec.load(tmp_path / "a") == 1 and len(list(tmp_path.iterdir())) == 1


def test_a_loop_and_a_date_are_refused(path):
    loop = []
    loop.append(loop)
    for value in loop, np.datetime64(0, "ns"):
        with pytest.raises(ec.InputError, match="cannot store"):
            ec.save(path, value)


def test_a_cut_or_changed_file_never_gives_another_value(path):
    value = ec.Image.from_conductivity(np.arange(6.0).reshape(2, 3))
    ec.save(path, value)
    whole = path.read_bytes()
    for place in range(0, len(whole), 3):
        path.write_bytes(whole[:place])
        with pytest.raises(ec.InputError, match="cannot read"):
            ec.load(path)
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        try:
            loaded = ec.load(path)
        except ec.InputError:
            continue
        assert_same(value, loaded)  # the byte was a date or an attribute


def forged(path, value, version=1, array=None):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(container.DOCUMENT, json.dumps({"version": version, "value": value}))
        if array:
            archive.writestr("0.npy", array)
    return path


def header(dtype, shape):
    file = io.BytesIO()
    described = {"descr": dtype, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_2_0(file, described)
    return file.getvalue()


ARRAY = {"type": "array", "file": "0.npy"}
CIRCLE = {"type": "Circle", "center": [0, 0], "radius": 1}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((1, 2), "version 2 .* Upgrade"),
        (({"type": "Torus"},), "'Torus'.* Upgrade"),
        ((CIRCLE | {"hole": 1},), "'hole'.* Upgrade"),
        ((CIRCLE | {"radius": -1},), "radius"),
        ((ARRAY,), "damaged"),
        ((ARRAY, 1, header("<f8", (10**6, 10**6))), "does not hold an array"),
        ((ARRAY, 1, header("|O", (1,)) + bytes(8)), "allow_pickle"),
    ],
)
def test_a_wrong_file_is_refused_by_its_cause(path, arguments, cause):
    with pytest.raises(ec.InputError, match=cause):
        ec.load(forged(path, *arguments))


def test_other_files_are_named_as_such(tmp_path):
    np.save(tmp_path / "a.npy", [1])
    np.savez(tmp_path / "a.npz", [1])
    for name in ("a.npy", "a.npz"):
        with pytest.raises(ec.InputError, match=r"ec\.save did not write it"):
            ec.load(tmp_path / name)


def test_what_unpacks_beyond_memory_is_refused_unread(path, monkeypatch):
    ec.save(path, np.zeros(10**7, np.uint8))
    monkeypatch.setattr(memory, "fits", lambda size: size < 10**6)
    with pytest.raises(ec.InputError, match="GB of memory"):
        ec.load(path)


@pytest.mark.parametrize("text", ["λ", "é", "热导率 \x85", "a'\"\\\n<b>", "\udcff", "🔥" * 4000])
def test_any_text_survives_wherever_it_stands(path, text):
    table = np.ones(2, [(text, float), ("nested", [(text, int)])])
    cell = ec.Cell(1, [ec.Circle((0.5, 0.5), 0.2, phase=text)])
    sweep = ec.sweep(lambda **point: 1, {text: [1]})
    value = {text: [table, np.array([text]), Path(text), cell, sweep]}
    assert_same(value, reloaded(path, value))
