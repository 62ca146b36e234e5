"""Connected regions of a volume that is never whole in memory, except at one bit a cell."""

import copy
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy import ndimage, sparse

from voidwave.solver.arrays import slabs


class Mask:
    """A boolean volume, packed."""

    def __init__(self, shape: tuple[int, ...], planes: Callable[[slice], np.ndarray]) -> None:
        self.shape = shape
        self._bits = np.concatenate([np.packbits(planes(slab), axis=-1) for slab in slabs(shape)])

    @classmethod
    def of_pieces(
        cls, shape: tuple[int, ...], pieces: Iterable[Sequence[np.ndarray]]
    ) -> list["Mask"]:
        """Return several masks, given the planes of all of them a few at a time."""
        packed = [[np.packbits(each, axis=-1) for each in piece] for piece in pieces]
        masks = [cls.__new__(cls) for _ in packed[0]]
        for mask, bits in zip(masks, zip(*packed, strict=True), strict=True):
            mask.shape, mask._bits = shape, np.concatenate(bits)
        return masks

    def __getitem__(self, slab: slice) -> np.ndarray:
        return np.unpackbits(self._bits[slab], axis=-1, count=self.shape[-1]).view(bool)

    def count(self) -> int:
        return int(np.bitwise_count(self._bits).sum())

    def overlap(self, other: "Mask") -> int:
        return int(np.bitwise_count(self._bits & other._bits).sum())


class Components:
    """The regions of a mask, numbered from 1 by falling size."""

    def __init__(self, mask: Mask, *, diagonal: bool) -> None:
        self._mask = mask
        self._structure = ndimage.generate_binary_structure(len(mask.shape), 3 if diagonal else 1)
        self._offsets: dict[int, int] = {}
        sizes: list[np.ndarray] = [np.zeros(1)]
        links, last, total = [np.zeros((2, 0), int)], None, 0
        for slab in slabs(mask.shape):
            self._offsets[slab.start] = total
            labels, count = self._label(slab)
            sizes.append(np.bincount(labels.ravel(), minlength=total + count + 1)[total + 1 :])
            if last is not None:
                links.append(self._links(last, labels[0]))
            last, total = labels[-1].copy(), total + count
        one, other = np.concatenate(links, axis=1)
        joined = np.arange(total + 1)
        if len(one):  # csgraph is slow to import, and one slab needs none
            graph = sparse.coo_array((np.ones(len(one)), (one, other)), shape=(total + 1,) * 2)
            _, joined = sparse.csgraph.connected_components(graph, directed=False)
        cells = np.bincount(joined, np.concatenate(sizes))
        order = np.argsort(-cells[1:], kind="stable") + 1
        self._numbers = np.argsort(np.r_[0, order]).astype(np.int32)[joined]
        self.cells = cells[order].astype(np.int64)

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, slab: slice) -> np.ndarray:
        """Return the regions' numbers in one of the slabs that `slabs` gives."""
        return np.asarray(self._numbers[self._label(slab)[0]])

    def reordered(self, order: np.ndarray) -> "Components":
        """Return the same regions, where number n + 1 is the one that had index `order[n]`."""
        other = copy.copy(self)
        other._numbers = np.r_[0, np.argsort(order) + 1].astype(np.int32)[self._numbers]
        other.cells = self.cells[order]
        return other

    def _label(self, slab: slice) -> tuple[np.ndarray, int]:
        labels, count = ndimage.label(self._mask[slab], self._structure)
        labels[labels > 0] += self._offsets[slab.start]
        return labels, count

    def _links(self, below: np.ndarray, above: np.ndarray) -> np.ndarray:
        """Return pairs of labels that touch across the cut between two slabs."""
        pair = np.stack([below, above])
        joint = ndimage.label(pair > 0, self._structure)[0][pair > 0]
        members = np.unique(joint.astype(np.int64) << 32 | pair[pair > 0])
        groups, labels = members >> 32, members & 0xFFFFFFFF
        same = groups[1:] == groups[:-1]
        return np.stack([labels[1:][same], labels[:-1][same]])
