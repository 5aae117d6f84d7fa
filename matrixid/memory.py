"""How much memory this process may still take, and giving back what it no longer needs."""

import ctypes
import os
import re
import resource
from contextlib import suppress
from pathlib import Path

#: On fewer cells of a rank, taking the pages back would cost more than they are worth.
_MANY_CELLS = 100_000


def available_memory() -> float:
    """Bytes, by the tightest of the machine's, the job's and the process's limits."""
    total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    limits = [_kilobytes("/proc/meminfo", "MemAvailable") or total, *_job_limits()]
    for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            limits.append(limit - _kilobytes("/proc/self/status", used))
    return max(min(limits), 0)


def trim_heap(cells: int) -> None:
    """glibc keeps the gaps that arrays leave, which adds a tenth to the peak on a large mesh."""
    if cells >= _MANY_CELLS and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _job_limits() -> list[int]:
    """What this process's control groups allow, as Slurm and containers set them."""
    limits = []
    for group in re.findall(r"^\d+:(?:memory)?:(/.*)$", _text("/proc/self/cgroup"), re.MULTILINE):
        for folder in (Path(group), *Path(group).parents):
            for name in (f"{folder}/memory.max", f"/memory{folder}/memory.limit_in_bytes"):
                with suppress(ValueError):
                    limit = int(_text(f"/sys/fs/cgroup{name}"))
                    limits.append(limit - _kilobytes("/proc/self/status", "VmRSS"))
    return limits


def _kilobytes(path: str, key: str) -> int:
    match = re.search(rf"^{key}:\s*(\d+) kB", _text(path), re.MULTILINE)
    return 1024 * int(match[1]) if match else 0


def _text(path: str) -> str:
    try:
        return Path(path).read_text(errors="replace")
    except OSError:
        return ""
