"""A task on its way to a child process.

A pickle would copy every array, in the sender and again in the receiver. Here each array goes
alone, and the sender lets go of it at once, so that the two hold little more than one copy.
"""

import pickle
from collections import deque
from multiprocessing.connection import Connection
from typing import Any

from evenhand.core.limits import MIB
from evenhand.core.memory import return_freed_memory

_RETURNED_AT_ONCE = 32 * MIB


class Parcel:
    """It can be sent once. Its arrays are freed as they go, if nothing else refers to them."""

    def __init__(self, *arguments: object) -> None:
        self._buffers: deque[pickle.PickleBuffer] = deque()
        self._outline = pickle.dumps(arguments, protocol=5, buffer_callback=self._buffers.append)
        self.size = len(self._outline) + sum(buffer.raw().nbytes for buffer in self._buffers)

    def send(self, pipe: Connection) -> None:
        pipe.send(len(self._buffers))
        pipe.send_bytes(self._outline)
        self._outline = b""
        freed = 0
        while self._buffers:
            freed += self._buffers[0].raw().nbytes
            pipe.send_bytes(self._buffers.popleft().raw())
            if freed > _RETURNED_AT_ONCE:
                return_freed_memory()
                freed = 0


def receive_parcel(pipe: Connection) -> tuple[Any, ...]:
    count = pipe.recv()
    outline = pipe.recv_bytes()
    # An array over `bytes` would be read-only.
    buffers = [bytearray(pipe.recv_bytes()) for _ in range(count)]
    arguments: tuple[Any, ...] = pickle.loads(outline, buffers=buffers)
    return arguments
