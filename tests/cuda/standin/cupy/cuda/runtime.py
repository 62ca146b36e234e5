from cupy._device import device as _gpu


def getDeviceCount():
    if not _gpu.count:
        raise RuntimeError("cudaErrorNoDevice: no CUDA-capable device is detected")
    return _gpu.count


def getDevice():
    return _gpu.current


def getDeviceProperties(device):
    return {"name": b"emulated on the host", "totalGlobalMem": _gpu.memory, "major": 8, "minor": 0}


def memGetInfo():
    return _gpu.memory - _gpu.used, _gpu.memory
