"""What the tests of the readers share."""

import numpy as np

from voidwave.config.specimen import Scan
from voidwave.scan.readers import files_of_scan, open_scan, voxel_size_of, voxel_size_source

VALUES = np.arange(10 * 6 * 8, dtype="<u2").reshape(10, 6, 8)
SIZE_MM = (0.3, 0.4, 0.5)


def values_of(path, **settings):
    """Read in blocks that overlap and that go back, as smoothing and sampling do."""
    with open_scan(Scan(path=str(path), **settings)) as volume:
        depth = volume.shape[0]
        spans = [(0, 3), (1, depth), (2, 3), (0, 2)]
        blocks = [volume.read(*span) for span in spans]
        whole = volume.read(0, depth)
        assert whole.dtype == volume.dtype.newbyteorder("=")
    for (start, stop), block in zip(spans, blocks, strict=True):
        np.testing.assert_array_equal(block, whole[start:stop])
    return whole


def size_of(path, **settings):
    """Return the voxel size in mm, and its source."""
    scan = Scan(path=str(path), **settings)
    with open_scan(scan) as volume:
        return np.multiply(voxel_size_of(volume, scan), 1e3), voxel_size_source(volume, scan)


def assert_reads(path, values=VALUES, size=SIZE_MM, **settings):
    np.testing.assert_array_equal(values_of(path, **settings), values)
    np.testing.assert_allclose(size_of(path, **settings)[0], size, rtol=1e-6)


def names_of(path):
    return {file.name for file in files_of_scan(path)}
