import json
import math
import pickle

import numpy as np
import pytest
from scipy import ndimage

import effcond as ec


def test_a_winding_channel_has_the_square_of_its_length_ratio():
    labels = np.zeros((5, 6), int)
    labels[:3, 0] = labels[2, :] = labels[2:, 5] = 7  # 10 voxels in a row, across 5
    found = ec.tortuosity(labels, 7)
    assert float(found) == pytest.approx(4, abs=found.error + 1e-12) and found.error < 1e-5
    assert found.fraction == found.connected_fraction == pytest.approx(1 / 3)
    assert f"{found:.1f}" == "4.0" and "along y" in str(found)


@pytest.mark.parametrize("axis", range(3))
def test_the_connected_fraction_is_that_of_the_clusters_on_both_plates(axis):
    pores = np.random.default_rng(0).random((14, 12, 10)) < 0.42
    clusters = ndimage.label(pores)[0]
    through = np.intersect1d(clusters.take(0, axis), clusters.take(-1, axis))
    connected = pores & np.isin(clusters, through)
    found = ec.tortuosity(pores, True, direction=axis)
    assert np.array_equal(found.connectivity.labels == "connected", connected)
    assert 0 < found.connected_fraction == pytest.approx(connected.mean())
    without_pockets = ec.tortuosity(connected, 1, direction=axis)
    assert found.value / pores.mean() == pytest.approx(without_pockets.value / connected.mean())


def test_touching_both_faces_is_no_path_around_a_period():
    labels = np.zeros((4, 5), int)
    labels[:2, 1] = labels[1:, 2] = 1
    assert math.isfinite(ec.tortuosity(labels, 1).value)
    found = ec.tortuosity(ec.Image(labels, periodic=True), 1)
    assert (found.value, found.error, found.connected_fraction) == (math.inf, 0, 0)
    assert "no path" in str(found) and json.loads(json.dumps(found.to_dict()))["value"] is None


def test_phases_conduct_as_one_and_names_stay_text():
    image = ec.Image([["<a>", "c"], ["b", "c"]])
    found = pickle.loads(pickle.dumps(ec.tortuosity(image, ["<a>", "b"])))
    assert found.value == pytest.approx(1) and "&lt;a&gt;" in found._repr_html_()
    assert ec.tortuosity(image, image.phases).connected_fraction == 1
    pyplot = pytest.importorskip("matplotlib.pyplot")
    assert [text.get_text() for text in found.plot().get_legend().texts] == ["other", "connected"]
    pyplot.close()


def test_weights_are_relative_diffusivities():
    in_series = ec.tortuosity([[0, 5], [170, 5]], {0: 1, 170: 0.25, 5: 0})
    assert in_series.result.value == pytest.approx(0.2) and in_series.phases == (0, 170)
    assert in_series.value == pytest.approx(1.25 / 4 / 0.2)
    side_by_side = ec.tortuosity([[0, 170, 5, 5], [0, 170, 5, 170]], {0: 1, 170: 0.2})
    assert side_by_side.fraction == pytest.approx(2.6 / 8)
    assert side_by_side.connected_fraction == pytest.approx(2.4 / 8)
    assert pickle.loads(pickle.dumps(side_by_side)).to_dict()["weights"] == [1, 0.2]


def test_the_binder_of_a_real_electrode(data):
    electrode = ec.read_image(data / "taufactor/electrode.tiff")[:96, :96, :96]
    found = ec.tortuosity(electrode, {0: 1, 170: 0.18}, direction="z", tol=1e-4)
    assert found.result.value == pytest.approx(0.2816, abs=1e-4)


def test_the_interval_holds_the_true_factor_and_is_never_below_1():
    pores = ec.square_array(0.4).to_image(20).smooth()
    found = ec.tortuosity(pores, "matrix")
    exact = (
        0.6 / ec.effective_conductivity(ec.square_array(0.4), {"matrix": 1, "inclusion": 0}).value
    )
    low, high = found.interval
    assert low < exact < high and found.error == max(high - found.value, found.value - low)
    assert str(found).count(" to ") == 2  # along x and y
    channels = ec.Image(np.tile([0, 0, 0, 0, 1, 1, 1, 1], (16, 2))).smooth()
    straight = ec.tortuosity(channels, 0)
    assert straight.interval[0] == pytest.approx(1) and straight.result.error > 0.01


def test_bad_input():
    for weights, message in [({0: -1}, "weight of phase 0"), ({0: 0}, "must conduct")]:
        with pytest.raises(ec.InputError, match=message):
            ec.tortuosity([[0, 85]], weights)
    with pytest.raises(ec.InputError, match="one of 0, 85"):
        ec.tortuosity([[0, 85]], 1)
    with pytest.raises(ec.InputError, match="to_image"):
        ec.tortuosity(ec.square_array(0.5), "matrix")
    with pytest.raises(ec.InputError, match="no props"):
        ec.tortuosity([[0, 85]], 0, props={0: 1})
    with pytest.warns(UserWarning, match="segment"):
        ec.tortuosity(np.arange(100).reshape(10, 10), 1)
