"""Files that appear whole or not at all."""

import os
import re
import secrets
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from sgmpi.base import cleanup
from sgmpi.base.errors import InputError, RunError

_STALE_SECONDS = 24 * 3600


def check_writable(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Find out now, not after hours of solving, whether `replacing` will work."""
    try:
        target = Path(os.path.realpath(path))
        if target.exists() and not target.is_file():
            raise OSError("it is a folder or a device, not a file")
        if any(target == Path(os.path.realpath(other)) for other in inputs):
            raise OSError("this job reads or writes it for another purpose")
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError("it is read-only")
        if not target.parent.is_dir():
            raise OSError(f"the folder {target.parent} does not exist")
        probe = _temporary(target)
        with cleanup.finally_or_on_abort(probe.unlink):
            probe.touch(exist_ok=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write the output {path}: {reason(error)}") from None


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write under a name that no other job has, and rename when all of it is on the disk."""
    target = Path(os.path.realpath(path))
    temporary = _temporary(target)
    try:
        with cleanup.finally_or_on_abort(temporary.unlink):
            with temporary.open("x+b") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(target)
    except OSError as error:
        raise RunError(
            f"cannot write {path}: {reason(error)}; any earlier file is intact"
        ) from None
    _remove_leftovers(target)


def reason(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)


def _prefix(target: Path) -> str:
    return f".{target.name[:50]}.{os.uname().nodename[:40]}."


def _temporary(target: Path) -> Path:
    return target.with_name(f"{_prefix(target)}{os.getpid()}.{secrets.token_hex(4)}.partial")


def _remove_leftovers(target: Path) -> None:
    """A job that was killed while writing leaves its temporary file behind."""
    ours = re.compile(re.escape(f".{target.name[:50]}.") + r".*\.(\d+)\.[0-9a-f]{8}\.partial")
    with suppress(OSError):
        for other in target.parent.iterdir():
            if match := ours.fullmatch(other.name):
                dead = other.name.startswith(_prefix(target)) and not _is_alive(int(match[1]))
                if dead or time.time() - other.stat().st_mtime > _STALE_SECONDS:
                    other.unlink()


def _is_alive(process: int) -> bool:
    try:
        os.getpgid(process)
    except ProcessLookupError:
        return False
    return True
