"""From design variables to gamma: a density filter, then a projection toward 0 and 1."""

import math

import numpy as np
from scipy import ndimage


class DensityFilter:
    """A mean over the design region, with weights that fall linearly to zero at `radius` cells."""

    def __init__(self, region: np.ndarray, radius: float, dtype: np.dtype) -> None:
        reach = math.ceil(radius) - 1
        offsets = np.indices((2 * reach + 1,) * region.ndim) - reach
        self._weights = np.maximum(radius - np.linalg.norm(offsets, axis=0), 0).astype(dtype)
        self._region = region
        totals = self._convolved(region.astype(dtype))
        self._scale = np.divide(1, totals, out=np.zeros_like(totals), where=region)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(self._scale * self._convolved(values * self._region))

    def transposed(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(self._region * self._convolved(values * self._scale))

    def _convolved(self, values: np.ndarray) -> np.ndarray:
        if self._weights.size < 50:
            return np.asarray(ndimage.convolve(values, self._weights, mode="constant"))
        from scipy.signal import fftconvolve  # whose time does not grow with the radius

        return np.asarray(fftconvolve(values, self._weights, mode="same"))


def projected(values: np.ndarray, beta: float) -> np.ndarray:
    """Return a smooth step at one half, as sharp as `beta`."""
    return np.asarray(
        np.clip(0.5 + np.tanh(beta * (values - 0.5)) / (2 * math.tanh(beta / 2)), 0, 1)
    )


def projection_slope(values: np.ndarray, beta: float) -> np.ndarray:
    # 1/cosh^2, written so that it neither overflows nor rounds to zero early.
    decay = np.exp(-2 * beta * np.abs(values - 0.5))
    return np.asarray(2 * beta / math.tanh(beta / 2) * decay / (1 + decay) ** 2)
