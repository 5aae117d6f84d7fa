"""The innermost loops, in C. Like FFCx's forms, they are compiled on first use and then cached.

Each file is compiled for the sizes that it is used with, so its small loops are unrolled.
"""

import ctypes
import fcntl
import os
import platform
import re
import shlex
import subprocess
import sysconfig
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from typing import Any

import numpy as np
from cffi import FFI
from dolfinx import jit

from matrixid.errors import SolveError

#: Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_FLAGS = "-O3 -fassociative-math -fno-signed-zeros -fno-trapping-math -fno-math-errno -fPIC -shared"
_TYPES = {"double": np.dtype(np.float64), "int": np.dtype(np.int32)}
#: It passes an array several times faster than ctypes does.
_FFI = FFI()


@cache
def kernels(name: str, **sizes: int) -> SimpleNamespace:
    """The functions of `name`.c, with these sizes as macros. They take NumPy arrays."""
    source = Path(__file__).with_name(f"{name}.c").read_text(encoding="utf-8")
    library = _library("".join(f"#define {key} {n}\n" for key, n in sizes.items()) + source)
    signatures = re.findall(r"^void (\w+)\((.*?)\)", source, re.MULTILINE | re.DOTALL)
    return SimpleNamespace(**{f: _bound(library[f], each.split(",")) for f, each in signatures})


def _bound(symbol: Any, parameters: list[str]) -> Callable[..., None]:
    """Arrays that are only read are converted if need be. Those written must be as declared."""
    arrays: list[tuple[int, Any, Any]] = [
        (k, _TYPES[each.replace("const", "").split()[0]], None if "const" in each else False)
        for k, each in enumerate(parameters)
        if "*" in each
    ]
    signature = ", ".join("void *" if "*" in each else "long" for each in parameters)
    function = _FFI.cast(f"void (*)({signature})", ctypes.cast(symbol, ctypes.c_void_p).value)
    bytes_of, buffer = _FFI.from_buffer, _FFI.typeof("char[]")

    def call(*arguments: Any) -> None:
        passed = list(arguments)
        for k, dtype, copy in arrays:
            passed[k] = bytes_of(buffer, np.asarray(passed[k], dtype, "C", copy=copy))
        function(*passed)

    return call


def _library(source: str) -> ctypes.CDLL:
    digest = sha256((source + _FLAGS + _processor()).encode()).hexdigest()[:32]
    path = Path(jit.get_options()["cache_dir"]) / f"libmatrixid_{digest}.so"
    with suppress(OSError):  # not there yet, or damaged
        return ctypes.CDLL(str(path))
    with ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            folder = stack.enter_context(TemporaryDirectory(dir=path.parent))
        except OSError:  # a read-only cache
            folder = stack.enter_context(TemporaryDirectory())
            path = Path(folder, path.name)
        with suppress(OSError):  # One rank compiles for all, where the file system has locks.
            fcntl.flock(stack.enter_context(path.with_suffix(".lock").open("a")), fcntl.LOCK_EX)
            return ctypes.CDLL(str(path))
        _compile(source, Path(folder)).replace(path)
        return ctypes.CDLL(str(path))


def _compile(source: str, folder: Path) -> Path:
    (folder / "source.c").write_text(source, encoding="utf-8")
    compiler = os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc"
    command = [*shlex.split(compiler), *_FLAGS.split(), "source.c", "-o", "built.so", "-lm"]
    try:
        for tuning in (["-march=native"], []):
            done = subprocess.run([*command, *tuning], cwd=folder, capture_output=True, text=True)
            if not done.returncode:
                return folder / "built.so"
        cause = done.stderr.strip()
    except OSError as error:
        cause = str(error)
    raise SolveError(f"The C compiler {compiler!r} failed: {cause}. Set CC to one that works.")


@cache
def _processor() -> str:
    """Its instruction sets: the nodes of a cluster may share a cache, but not those."""
    with suppress(OSError), Path("/proc/cpuinfo").open(encoding="utf-8") as lines:
        return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return platform.platform()
