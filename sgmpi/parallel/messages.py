"""A communicator whose pickled messages may have any size. MPI before version 4 stops at 2 GiB."""

import pickle
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

CHUNK_BYTES = 2**28
# Larger arrays are sent from where they lie, and so cost neither side a copy.
_INLINE_BYTES = 2**16


class Sending(NamedTuple):
    """A message on its way. Its arrays must not change until it has left."""

    requests: list[Any]
    chunks: list[Any]

    def wait(self) -> None:
        MPI.Request.waitall(self.requests)


class Communicator(MPI.Intracomm):
    """`send`, `isend`, `recv`, `bcast`, `gather` and `allgather` in chunks; the rest is MPI's.

    A message is a head, and then its chunks under the same tag. So two threads must not send to
    one rank at once, nor receive at once.
    """

    def Split(self, color: int = 0, key: int = 0) -> "Communicator":  # noqa: N802
        return Communicator(super().Split(color, key))

    def send(self, obj: Any, dest: int, tag: int = 0) -> None:
        self.isend(obj, dest, tag).wait()

    def isend(self, obj: Any, dest: int, tag: int = 0) -> Sending:  # type: ignore[override]
        head, chunks = _pack(obj)
        requests = [super().isend(head, dest, tag)]
        requests += [self.Isend(chunk, dest, tag) for chunk in chunks]
        return Sending(requests, chunks)

    def recv(
        self,
        buf: Any = None,
        source: int = MPI.ANY_SOURCE,
        tag: int = MPI.ANY_TAG,
        status: Any = None,
    ) -> Any:
        status = MPI.Status() if status is None else status
        parts, chunks = _room_for(super().recv(buf, source, tag, status))
        for chunk in chunks:
            self.Recv(chunk, status.source, status.tag)
        return pickle.loads(parts[0], buffers=parts[1:])

    def bcast(self, obj: Any, root: int = 0) -> Any:
        head, chunks = _pack(obj) if self.rank == root else (None, [])
        head = super().bcast(head, root)
        if self.rank != root:
            parts, chunks = _room_for(head)
        for chunk in chunks:
            self.Bcast(chunk, root)
        return obj if self.rank == root else pickle.loads(parts[0], buffers=parts[1:])

    def gather(self, sendobj: Any, root: int = 0) -> list[Any] | None:
        data = pickle.dumps(sendobj, 5)
        step = max(CHUNK_BYTES // self.size, 1)  # the limit is on the sum over the ranks
        rounds: list[Any] = [
            MPI.Intracomm.gather(self, data[start : start + step], root)
            for start in range(0, self.allreduce(len(data), MPI.MAX), step)
        ]
        if self.rank != root:
            return None
        return [pickle.loads(b"".join(pieces)) for pieces in zip(*rounds, strict=True)]

    def allgather(self, sendobj: Any) -> list[Any]:
        return self.bcast(self.gather(sendobj))


def _pack(message: Any) -> tuple[bytes | list[int], list[Any]]:
    """The head, which is a small message itself or else the sizes of its parts, and the chunks."""
    arrays: list[memoryview] = []

    def stays_inline(buffer: pickle.PickleBuffer) -> bool:
        if (view := buffer.raw()).nbytes > _INLINE_BYTES:
            arrays.append(view)
        return view.nbytes <= _INLINE_BYTES

    data = pickle.dumps(message, 5, buffer_callback=stays_inline)
    if not arrays and len(data) <= CHUNK_BYTES:
        return data, []
    parts = [memoryview(data), *arrays]
    return [len(part) for part in parts], _chunks(parts)


def _room_for(head: bytes | list[int]) -> tuple[list[Any], list[Any]]:
    """The parts of a message, and the chunks of them that are still to be filled."""
    if isinstance(head, bytes):
        return [head], []
    parts = [np.empty(size, np.uint8).data for size in head]
    return parts, _chunks(parts)


def _chunks(parts: list[memoryview]) -> list[Any]:
    return [
        [part[start : start + CHUNK_BYTES], MPI.BYTE]
        for part in parts
        for start in range(0, len(part), CHUNK_BYTES)
    ]
