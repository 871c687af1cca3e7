"""Reading files as people save them: any common encoding, any line ending."""

import codecs
import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from sgmpi.base import notices
from sgmpi.base.errors import InputError

if TYPE_CHECKING:
    from sgmpi.base.arrays import Array

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except IsADirectoryError:
        raise InputError(f"{path}: is a folder, not a file") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {reason}") from None
    if len(data) > limit:
        raise InputError(f"{path}: is larger than the limit of {limit // 2**20} MiB")
    return data


def decode(data: bytes) -> str:
    """Text with plain newlines, from UTF-8, UTF-16, UTF-32 or a Western code page."""
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"is damaged or cut short: not valid {encoding.upper()}") from None
        try:
            text = data.decode("cp1252")
        except UnicodeDecodeError:
            text = data.decode("latin-1")
    # DOS tools end a file with Ctrl-Z.
    text = re.sub(r"\r*\n|\r", "\n", text.lstrip("\ufeff")).rstrip("\x1a")
    if "\0" in text:
        raise InputError("is not a text file")
    return text


def _wide_encoding(data: bytes) -> str | None:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return encoding


def warn_of_code_page(path: Path, data: bytes, content: str) -> None:
    """Warn if `decode` had to guess a code page, and the text outside comments depends on it."""
    if content.isascii() or _wide_encoding(data):
        return
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        word = next(word for word in re.split("[ \t\n]", content) if not word.isascii())
        notices.warn(
            "%s: is not UTF-8, and was read in the Western code page, which gives %r; "
            "if that is wrong, save the file as UTF-8",
            *(path, word[:40]),
        )


def is_number(word: str) -> bool:
    return bool(_NUMBER.fullmatch(word.replace("\N{MINUS SIGN}", "-")))


def numbers(words: list[str]) -> "Array":
    """Like `number`, and quick for many."""
    import numpy as np

    # Python's own conversion also takes `nan`, `1_0` and digits of other scripts.
    if re.fullmatch(r"[-+.0-9eE]*", "".join(words)):
        with suppress(ValueError):
            return np.array(list(map(float, words)))
    return np.array([number(word) for word in words])


def number(word: str) -> float:
    """A decimal number, also with Fortran's exponent letter or a typographic minus."""
    plain = word.replace("\N{MINUS SIGN}", "-")
    if _NUMBER.fullmatch(plain):
        return float(plain.lower().replace("d", "e"))
    if _NUMBER.fullmatch(plain.replace(",", ".", 1)):
        raise InputError(
            f"'{word}' has a comma: write a decimal point, and spaces between the numbers"
        )
    raise InputError(f"'{word[:40]}' is not a number")
