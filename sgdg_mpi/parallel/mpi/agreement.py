"""Makes a decision on rank 0 and broadcasts it, so that all ranks agree.

Ranks with different processors, or different numbers of threads, round differently. That is
harmless in a value, but not in a choice: the signs of singular vectors, a count, or the boundary
between two ranks' elements.
"""

from __future__ import annotations

import io
import pickle
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from sgdg_mpi.parallel.mpi.communicator import Communicator

T = TypeVar("T")


def agreed(comm: Communicator, decide: Callable[[], T], held: Sequence[object] = ()) -> T:
    """Call `decide` on rank 0, and return its result or raise its exception everywhere. Collective.

    Args:
        decide: A function that does not communicate, and whose result can be pickled.
        held: Objects of which every rank has its own version, listed in the same order on all
            ranks. They are not pickled: where the result refers to one, each rank gets its own.
            This serves for a user's functions, which cannot be pickled.
    """
    if comm.size == 1 or comm.is_dry_run:
        return decide()
    stream = io.BytesIO()
    places = {id(each): place for place, each in enumerate(held)}

    class Writer(pickle.Pickler):
        def persistent_id(self, each: Any) -> int | None:
            return places.get(id(each))

    class Reader(pickle.Unpickler):
        def persistent_load(self, place: int) -> object:
            return held[place]

    with comm.together():
        if comm.rank == 0:
            result = decide()
            Writer(stream).dump(result)
    data = comm.broadcast(stream.getvalue())
    if comm.rank > 0:
        result = Reader(io.BytesIO(data)).load()
    return result
