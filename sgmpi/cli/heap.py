"""Setting up glibc's heap for a process that makes and frees many arrays of a few megabytes.

By default each is given back to the kernel, and the next is faulted in again, page by page.
"""

import ctypes
import os
import resource

from sgmpi.base.huge_pages import advise_huge_pages

# mallopt's parameters, from <malloc.h>.
_M_TOP_PAD, _M_MMAP_THRESHOLD = -2, -3
# Smaller blocks come from the heap. It is the most that glibc would choose by itself.
_LARGEST_BLOCK = 32 * 2**20
# The heap keeps so much free at its end: fewer faults, against memory that stays with the process.
_RESERVE = 128 * 2**20


def keep_freed_memory() -> None:
    """Unless the user has tuned the allocator, or limited the address space."""
    libc = ctypes.CDLL(None)
    is_tuned = any(name.startswith(("MALLOC_", "GLIBC_TUNABLES")) for name in os.environ)
    is_limited = resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY
    if hasattr(libc, "gnu_get_libc_version") and not (is_tuned or is_limited):
        libc.mallopt(_M_MMAP_THRESHOLD, _LARGEST_BLOCK)
        libc.mallopt(_M_TOP_PAD, _RESERVE)
        advise_huge_pages(libc)
