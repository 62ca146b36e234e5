import numpy as np
import pytest
from scipy import ndimage

from voidwave.optimize.variation import smooth
from voidwave.solver.filters import Filter
from voidwave.solver.team import Team


@pytest.mark.parametrize(("steps", "every"), [(3, 1), (100, 1), (211, 3), (500, 7)])
def test_a_filter_is_scipys_and_its_transpose_passes_the_dot_product_test(steps, every):
    rng = np.random.default_rng(steps)
    taps, traces = rng.normal(size=21), rng.normal(size=(steps, 4))
    expected = ndimage.correlate1d(traces, taps, axis=0, mode="constant")[::every]
    own, weights = Filter(taps, every), rng.normal(size=expected.shape)
    np.testing.assert_allclose(own.applied(traces, len(expected)), expected, atol=1e-12)
    assert np.vdot(own.transposed(weights, steps), traces) == pytest.approx(
        np.vdot(weights, expected)
    )


def test_smoothing_in_slabs_is_a_binomial_blur(monkeypatch):
    monkeypatch.setattr("voidwave.solver.arrays.SLAB_CELLS", 100)
    values = expected = np.random.default_rng(0).normal(size=(9, 6, 7))
    for axis, mode in enumerate(("nearest", "constant", "constant")):
        expected = ndimage.correlate1d(expected, [0.25, 0.5, 0.25], axis=axis, mode=mode)
    smooth(values, Team())
    np.testing.assert_allclose(values, expected, atol=1e-12)
