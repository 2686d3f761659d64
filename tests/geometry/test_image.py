import json
import pickle

import numpy as np
import pytest

import effcond as ec

SAMPLE = np.random.default_rng(0).integers(0, 2, (5, 4, 3))


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


FORMS = {
    "bool": (SAMPLE.astype(bool), (0, 1)),
    "bool stored as 255": ((SAMPLE * 255).astype(np.uint8).view(bool), (0, 1)),
    "int8 extremes": ((SAMPLE * 255 - 128).astype(np.int8), (-128, 127)),
    "float16": (SAMPLE.astype(np.float16) * 3, (0, 3)),
    "whole floats": (SAMPLE * 2.0 - 1, (-1, 1)),
    "negative": (SAMPLE - 7, (-7, -6)),
    "far apart": (SAMPLE * 2**16, (0, 2**16)),
    "huge": (SAMPLE.astype(np.uint64) + np.uint64(2**64 - 2), (2**64 - 2, 2**64 - 1)),
    "big-endian": ((SAMPLE * 300).astype(">u2"), (0, 300)),
    "big-endian, read-only": (read_only((SAMPLE * 300).astype(">i4")), (0, 300)),
    "Fortran": (read_only(SAMPLE.T).T, (0, 1)),
    "strided": (np.repeat(SAMPLE, 2, axis=1)[:, ::2], (0, 1)),
    "lists": (SAMPLE.tolist(), (0, 1)),
    "names": (np.array(["a", "b"])[SAMPLE], ("a", "b")),
}


@pytest.mark.parametrize("form", FORMS)
def test_arrays_as_they_come(form):
    array, phases = FORMS[form]
    image = ec.Image(array)
    assert image.phases == phases
    assert np.array_equal(image.index, SAMPLE) and image.index.flags.c_contiguous
    assert image.volume_fractions[phases[1]] == pytest.approx(SAMPLE.mean())
    props = json.loads(json.dumps(dict(zip(phases, (1, 10), strict=True))))
    clean = ec.effective_conductivity(SAMPLE, {np.int8(0): 1, np.uint64(1): 10})
    assert np.array_equal(
        ec.effective_conductivity(array, props).tensor, clean.tensor, equal_nan=True
    )


def test_a_memory_map(tmp_path):
    np.save(tmp_path / "a.npy", SAMPLE)
    assert np.array_equal(ec.Image(np.load(tmp_path / "a.npy", mmap_mode="r")).index, SAMPLE)


def test_an_image_and_its_source_do_not_change_each_other():
    source = SAMPLE.copy()
    image = ec.Image(source)
    source[:] = 9
    assert np.array_equal(image.labels, SAMPLE)
    with pytest.raises(ValueError, match="read-only"):
        image.labels[0] = 1
    with pytest.raises(AttributeError, match="cannot be changed"):
        image.periodic = True


def test_axes_reorder_labels_and_orientation_but_not_spacing_or_components():
    vectors = np.random.default_rng(1).random((*SAMPLE.shape, 3))
    image = ec.Image(
        SAMPLE.transpose(1, 2, 0),
        axes="yzx",
        spacing=(1, 2, 3),
        orientation=vectors.transpose(1, 2, 0, 3),
    )
    assert np.array_equal(image.labels, SAMPLE) and np.array_equal(image.orientation, vectors)
    assert image.size == (5, 8, 9)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_value_equal_to_a_threshold_goes_up(dtype):
    gray = ec.Image(np.array([[0.1, 0.7], [0.69, 2]], dtype), spacing=2, periodic=True)
    image = gray.segment(0.7)
    assert image.labels.tolist() == [[0, 1], [0, 1]]
    assert image.spacing == (2, 2) and image.periodic


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ec.Image(np.zeros((0, 3))), "empty"),
        (lambda: ec.Image([1, 2]), "2-D or 3-D"),
        (lambda: ec.Image([[1, 2], [3]]), "same length"),
        (lambda: ec.Image("scan.tif"), "read_image"),
        (lambda: ec.Image(np.ma.masked_equal(SAMPLE, 0)), "masked"),
        (lambda: ec.Image([[0.5, 1]]).phases, "segment"),
        (lambda: ec.Image([[np.nan, 1]]).phases, "nan"),
        (lambda: ec.Image([[np.nan, 1]]).segment(1), "NaN"),
        (lambda: ec.Image(SAMPLE).segment([2, 1]), "rising"),
        (lambda: ec.Image(SAMPLE, spacing=(1, 2)), "spacing must be 3 numbers"),
        (lambda: ec.Image(SAMPLE, spacing=0), "spacing must be above 0"),
        (lambda: ec.Image(SAMPLE, axes="xxy"), "each axis"),
        (lambda: ec.Image(SAMPLE, orientation=np.ones((5, 4, 3, 2))), "must have shape"),
        (lambda: ec.Image(SAMPLE, orientation=np.ones((5, 4, 3, 3, 3))), "not a rotation"),
        (lambda: ec.Image.from_conductivity([[1, -1]]), "negative"),
    ],
)
def test_bad_images(make, message):
    with pytest.raises(ec.InputError, match=message):
        make()


def test_labels_may_be_objects():
    names = np.array([["a", "b"], ["b", "b"]], dtype=object)
    assert ec.Image(names).volume_fractions == {"a": 0.25, "b": 0.75}
    with pytest.raises(ec.InputError, match="numbers or names"):
        ec.Image([[0, None]])


def test_an_image_becomes_a_map_of_conductivities_with_its_spacing():
    read = ec.Image([[0.5, 1.5]], spacing=(1, 2), periodic=True)
    image = ec.Image.from_conductivity(read)
    assert (image.spacing, image.periodic) == ((1, 2), True)
    assert image.conductivity.tolist() == [[0.5, 1.5]]
    assert not ec.Image.from_conductivity(read, periodic=False).periodic


def test_pickling_keeps_the_labels_read_only():
    assert not pickle.loads(pickle.dumps(ec.Image(SAMPLE))).labels.flags.writeable
