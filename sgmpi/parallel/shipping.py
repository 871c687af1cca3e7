"""A stream of pickles, in which an object that was sent before is only referred to.

The solvers of a run share their domain, and often their problem. So these travel once, and stay one
object on each rank, with all that is cached on them. They must not change after they are sent.
"""

import io
import pickle
from typing import Any

import numpy as np


class Shipping:
    """Pickle's own memo does that, if one pickler and one unpickler serve all messages."""

    def __init__(self) -> None:
        self._file = io.BytesIO()
        self._pickler, self._unpickler = pickle.Pickler(self._file, 5), pickle.Unpickler(self._file)

    def broadcast(self, comm: Any, item: Any) -> Any:
        """From rank 0. Collective."""
        if comm.rank:
            self._file.write(comm.bcast(None))
            self._file.seek(0)
            item = self._unpickler.load()
        else:
            self._pickler.dump(item)
            comm.bcast(np.frombuffer(self._file.getvalue(), np.uint8))
        self._file.seek(0)
        self._file.truncate()
        return item
