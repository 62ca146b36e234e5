"""Arrays that refuse to mix with NumPy's."""

import operator
import weakref

import numpy as np

from cupy._device import device


def host_values(value):
    """Return what NumPy should compute with, for anything that CuPy takes as an operand."""
    if isinstance(value, ndarray):
        return value._values
    if isinstance(value, bool | int | float | np.generic):
        return value
    raise TypeError(f"Unsupported type {type(value)}")


def _key(key):
    if isinstance(key, tuple):
        return tuple(map(_key, key))
    return key if key is Ellipsis or key is None or isinstance(key, slice) else host_values(key)


def _release(size):
    device.used -= size


class ndarray:
    __array_ufunc__ = None

    def __init__(self, values):
        self._values = values = np.asarray(values)
        if values.base is None:
            device.outside_capture("allocating")
            if device.used + values.nbytes > device.memory:
                raise MemoryError("Out of memory allocating")
            device.used += values.nbytes
            device.peak = max(device.peak, device.used)
            weakref.finalize(values, _release, values.nbytes)

    shape = property(lambda self: self._values.shape)
    dtype = property(lambda self: self._values.dtype)
    ndim = property(lambda self: self._values.ndim)
    size = property(lambda self: self._values.size)
    nbytes = property(lambda self: self._values.nbytes)
    T = property(lambda self: ndarray(self._values.T))

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Use .get()")

    def __dlpack__(self, **options):
        return self._values.__dlpack__(**options)

    def __dlpack_device__(self):
        return self._values.__dlpack_device__()

    def get(self):
        device.synchronise()
        device.downloaded += self.nbytes
        return self._values.copy()

    def __len__(self):
        return len(self._values)

    def __float__(self):
        return float(self.get())

    def __int__(self):
        return int(self.get())

    def __bool__(self):
        return bool(self.get())

    def __getitem__(self, key):
        return ndarray(self._values[_key(key)])

    def __setitem__(self, key, value):
        self._values[_key(key)] = host_values(value)

    def fill(self, value):
        self._values.fill(host_values(value))

    def astype(self, dtype, *, copy=True):
        return self if not copy and dtype == self.dtype else ndarray(self._values.astype(dtype))

    def view(self, dtype):
        return ndarray(self._values.view(dtype))

    def reshape(self, *shape):
        return ndarray(self._values.reshape(*shape))

    def copy(self):
        return ndarray(self._values.copy())


def _reduction(name):
    return lambda self, axis=None: ndarray(getattr(self._values, name)(axis=axis))


def _operator(name, *, reflected=False):
    def method(self, *others):
        operands = [self._values, *map(host_values, others)][:: -1 if reflected else 1]
        result = getattr(operator, f"__{name}__")(*operands)
        return self if result is self._values else ndarray(result)

    return method


for _name in ("sum", "min", "max", "any", "argmax"):
    setattr(ndarray, _name, _reduction(_name))
for _name in ("add", "sub", "mul", "truediv", "matmul", "and", "or", "lshift", "rshift"):
    setattr(ndarray, f"__{_name}__", _operator(_name))
    setattr(ndarray, f"__r{_name}__", _operator(_name, reflected=True))
    setattr(ndarray, f"__i{_name}__", _operator(f"i{_name}"))
for _name in ("floordiv", "mod", "lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert"):
    setattr(ndarray, f"__{_name}__", _operator(_name))
