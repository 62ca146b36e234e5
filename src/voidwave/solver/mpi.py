"""A team of MPI ranks."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from mpi4py import MPI

from voidwave.solver.arrays import Array, moved, namespace, slabs, to_host
from voidwave.solver.team import Team


class MpiTeam(Team):
    def __init__(self, communicator: Any = MPI.COMM_WORLD, *, cuda_aware: bool = False) -> None:
        """Only the user can tell that: Open MPI answers as it was built, whatever its network."""
        self._communicator = communicator
        self.rank, self.size = communicator.Get_rank(), communicator.Get_size()
        self._cuda_aware = cuda_aware

    def sum(self, array: Array) -> Array:
        for slab in slabs(array.shape):
            piece = np.ascontiguousarray(to_host(array[slab]))
            self._communicator.Allreduce(MPI.IN_PLACE, piece)
            array[slab] = moved(piece, namespace(array))
        return array

    def gather(self, value: float) -> list[float]:
        return list(self._communicator.allgather(value))

    def shift(self, send: Array, receive: Array, direction: int) -> None:
        to, source = (
            rank if 0 <= rank < self.size else MPI.PROC_NULL
            for rank in (self.rank + direction, self.rank - direction)
        )
        xp = namespace(send)
        if xp is np or self._cuda_aware:
            if xp is not np:  # MPI knows nothing of streams
                xp.cuda.get_current_stream().synchronize()
            self._communicator.Sendrecv(send, to, recvbuf=receive, source=source)
        else:
            arrived = np.empty(receive.shape, receive.dtype)
            self._communicator.Sendrecv(to_host(send), to, recvbuf=arrived, source=source)
            if source != MPI.PROC_NULL:
                receive[...] = xp.asarray(arrived)

    def funnel(self, pieces: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        if self.rank:
            for piece in pieces:
                self._communicator.ssend(piece, 0)  # waits, so that rank 0 holds one at a time
            self._communicator.ssend(None, 0)
            return
        yield from pieces
        for rank in range(1, self.size):
            while (piece := self._communicator.recv(source=rank)) is not None:
                yield piece

    def abort(self, code: int) -> None:
        time.sleep(0.5)  # or the launcher may be killed before it has passed on our last words
        self._communicator.Abort(code)
