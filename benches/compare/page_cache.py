"""Dropping a file from the page cache, and seeing how much of it is there. Linux only."""

import ctypes
import mmap
import os
from pathlib import Path

import numpy as np


def resident_bytes(path: Path) -> int:
    """The bytes of the file that are in the page cache."""
    size = path.stat().st_size
    pages = np.zeros(-(-size // mmap.PAGESIZE), np.uint8)
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as mapped:
        start = ctypes.c_void_p(np.frombuffer(mapped, np.uint8).ctypes.data)
        libc = ctypes.CDLL(None, use_errno=True)
        if libc.mincore(start, ctypes.c_size_t(size), ctypes.c_void_p(pages.ctypes.data)) != 0:
            raise OSError(ctypes.get_errno(), "mincore failed", str(path))
    return int(np.count_nonzero(pages & 1)) * mmap.PAGESIZE


def evict(path: Path) -> None:
    """Drops all of the file from the page cache. Nothing may have it mapped."""
    with path.open("rb") as file:
        os.fsync(file.fileno())
        # A page that is still being read ahead is not dropped.
        for _ in range(100):
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            if resident_bytes(path) == 0:
                return
    raise SystemExit(f"{path} cannot be evicted; is it on a disk?")
