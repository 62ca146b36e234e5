"""A strict stand-in for the part of CuPy that voidwave uses, which runs kernels on the host.

It rejects what CuPy rejects, and also what CuPy would let through to corrupt memory.
"""

import numpy as np

from cupy import cuda
from cupy._arrays import host_values, ndarray
from cupy._device import device
from cupy._kernels import RawKernel, RawModule

__version__ = "stand-in"
__all__ = ["RawKernel", "RawModule", "cuda", "device", "ndarray"]


def zeros(shape, dtype=float):
    return ndarray(np.zeros(shape, dtype))


def empty(shape, dtype=float):
    return ndarray(np.full(shape, np.nan if np.dtype(dtype).kind == "f" else 99, dtype))


def asarray(a):
    if isinstance(a, ndarray):
        return a
    device.uploaded += np.asarray(a).nbytes
    return ndarray(np.array(a))


def from_dlpack(array, /):
    return ndarray(np.from_dlpack(array))


def where(condition, x, y):
    if not isinstance(condition, ndarray):
        raise TypeError("the condition must be on the device")
    return ndarray(np.where(*map(host_values, (condition, x, y))))


def clip(a, a_min, a_max):
    return ndarray(np.clip(*map(host_values, (a, a_min, a_max))))


def concatenate(tup):
    return ndarray(np.concatenate([host_values(each) for each in tup]))


def flatnonzero(a):
    device.synchronise()
    return ndarray(np.flatnonzero(host_values(a)))


def sqrt(x, /):
    return ndarray(np.sqrt(host_values(x)))


def maximum(x1, x2, /):
    return ndarray(np.maximum(host_values(x1), host_values(x2)))


def get_default_memory_pool():
    return cuda.MemoryPool()
