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

    def packed(self, item: Any) -> np.ndarray:
        """Bytes, as an array, which a message does not copy again."""
        self._pickler.dump(item)
        data = self._file.getvalue()
        self._clear()
        return np.frombuffer(data, np.uint8)

    def unpacked(self, data: np.ndarray) -> Any:
        """It must get all that was packed, in that order."""
        self._file.write(data.data)
        self._file.seek(0)
        item = self._unpickler.load()
        self._clear()
        return item

    def _clear(self) -> None:
        self._file.seek(0)
        self._file.truncate()
