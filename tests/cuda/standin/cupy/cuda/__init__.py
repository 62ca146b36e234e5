from cupy._device import device as _gpu
from cupy.cuda import compiler, runtime

__all__ = ["compiler", "runtime"]


class Device:
    def __init__(self, device):
        if not 0 <= device < _gpu.count:
            raise RuntimeError("cudaErrorInvalidDevice")
        self._index = device

    @property
    def pci_bus_id(self):
        return f"0000:0{self._index}:00.0"

    def use(self):
        _gpu.current = self._index


class MemoryPool:
    def free_all_blocks(self):
        _gpu.peak = _gpu.used
        _gpu.events.append("empty the pool")

    def free_bytes(self):
        return 0

    def total_bytes(self):
        return _gpu.peak


class Event:
    pass


class Graph:
    def __init__(self, launches):
        self._launches = launches

    def launch(self, stream=None):
        _gpu.outside_capture("launching a graph")
        _gpu.events.append("graph")
        for execute in self._launches:
            execute()


class Stream:
    def __enter__(self):
        self._before, _gpu.stream = _gpu.stream, self
        return self

    def __exit__(self, *_):
        _gpu.stream = self._before

    def record(self):
        return Event()

    def wait_event(self, event):
        assert isinstance(event, Event)

    def synchronize(self):
        _gpu.synchronise()

    def begin_capture(self):
        if self is _DEFAULT:
            raise RuntimeError("cannot capture on the default (legacy) stream")
        _gpu.outside_capture("another capture")
        _gpu.captured = []

    def end_capture(self):
        launches, _gpu.captured = _gpu.captured, None
        return Graph(launches)


_DEFAULT = Stream()


def get_current_stream():
    return _gpu.stream or _DEFAULT
