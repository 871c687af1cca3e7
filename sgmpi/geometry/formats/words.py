"""Text as a stream of words, for the formats in which line breaks mean nothing."""

import bisect
import itertools

from sgmpi.base import textfile
from sgmpi.base.arrays import Array
from sgmpi.base.errors import InputError


class Words:
    """The words outside `#` comments, read in order, with their lines for messages."""

    def __init__(self, text: str) -> None:
        lines = [line.partition("#")[0].split() for line in text.split("\n")]
        self._words = list(itertools.chain.from_iterable(lines))
        self._ends = list(itertools.accumulate(map(len, lines)))
        self._position = 0

    def peek(self) -> str:
        """The next word, or nothing at the end."""
        return self._words[self._position] if self._position < len(self._words) else ""

    def error(self, message: str, back: int = 1) -> InputError:
        """An error on the line of a word that has been read, by default the last."""
        line = bisect.bisect_right(self._ends, self._position - back) + 1
        return InputError(f"line {line}: {message}")

    def take(self, what: str, count: int = 1) -> list[str]:
        if self._position + count > len(self._words):
            raise InputError(f"is cut short: it ends before the end of {what}")
        self._position += count
        return self._words[self._position - count : self._position]

    def expect(self, *keywords: str) -> str:
        wanted = " or ".join(f"`{keyword}`" for keyword in keywords)
        if not self.peek():
            raise InputError(f"is cut short: it ends before {wanted}")
        (word,) = self.take(wanted)
        if word.lower() not in map(str.lower, keywords):
            raise self.error(f"expected {wanted}, found '{word[:40]}'")
        return word.lower()

    def numbers(self, what: str, count: int) -> Array:
        words = self.take(what, count)
        try:
            return textfile.numbers(words)
        except InputError as error:
            culprit = next(k for k, word in enumerate(words) if not textfile.is_number(word))
            raise self.error(f"{what}: {error}", count - culprit) from None

    def integers(self, what: str, count: int) -> list[int]:
        values = self.numbers(what, count).tolist()
        for k, value in enumerate(values):
            if not (0 <= value < 1e9 and value.is_integer()):
                raise self.error(f"{what}: expected a whole number, found {value:g}", count - k)
        return [int(value) for value in values]

    def integer(self, what: str) -> int:
        return self.integers(what, 1)[0]
