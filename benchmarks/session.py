"""Runs each measurement in its own process, with one BLAS thread and caps on time and memory."""

import json
import os
import resource
import shutil
import subprocess
import sys
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from threading import Timer
from time import perf_counter
from typing import Any

ROOT = Path(__file__).parents[1]
MEMORY = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
#: A waiting rank must give up its core where ranks outnumber cores: for MPICH, then Open MPI.
_OVERSUBSCRIBED = {
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
_numbers = count(1)


class Missing(Exception):
    """A measurement has no figures. The message says why."""


class Skipped(Missing):
    """A peer or the reference data is not there."""


@dataclass(frozen=True)
class Outcome:
    """A measurement's figures by name. Asking for one raises the reason if there are none."""

    figures: dict[str, Any] | Missing

    @property
    def measured(self) -> bool:
        return not isinstance(self.figures, Missing)

    def __getitem__(self, name: str) -> Any:
        if isinstance(self.figures, Missing):
            raise self.figures
        return self.figures[name]


@dataclass(frozen=True)
class Session:
    """One run. `sweep` is "all" or a solver's name; `patience` multiplies every cap on time."""

    scratch: Path
    shared: Path
    toy: bool = False
    sweep: str | None = None
    patience: float = 1.0

    def case(self, name: str) -> Path:
        for folder in self.shared.glob(f"cases/**/{name}"):
            return folder
        raise Skipped("no reference cases; set MATRIXID_SHARED")

    def measure(self, name: str, cap: float, ranks: int = 1, **arguments: Any) -> Outcome:
        """Call `module:function`, and add the whole process's time as "process_seconds"."""
        output = self.scratch / f"figures-{os.getpid()}.json"
        command = ["-m", "benchmarks.worker", name, json.dumps(arguments, default=str), output]
        try:
            seconds, _ = self.python(command, cap, ranks)
            return Outcome(json.loads(output.read_text()) | {"process_seconds": seconds})
        except Missing as reason:
            return Outcome(reason)
        finally:
            output.unlink(missing_ok=True)

    def python(
        self,
        arguments: list,
        cap: float,
        ranks: int = 1,
        statuses: tuple[int, ...] = (0,),
        source: Path = ROOT,
    ) -> tuple[float, str]:
        """Run Python to its end. Give the seconds that it took, and what it printed.

        The packages in `source` come before any that are installed.
        """
        command, cap = (
            [*_launcher(ranks), sys.executable, *map(str, arguments)],
            cap * self.patience,
        )
        log = self.scratch / f"log-{os.getpid()}-{next(_numbers):03}.txt"
        environment = os.environ | dict.fromkeys(_THREAD_LIMITS, "1")
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
        paths = [str(source), os.environ.get("PYTHONPATH")]
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
        if ranks > (os.cpu_count() or 1):
            environment |= _OVERSUBSCRIBED
        with log.open("w") as stream:
            print(*command, file=stream, flush=True)
            began = perf_counter()
            process = subprocess.Popen(
                command,
                cwd=source,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=stream,
                stderr=stream,
                preexec_fn=lambda: _cap_memory(ranks),
            )
            # `wait` with a timeout polls, and would add up to 50 ms to a command's time.
            watchdog = Timer(cap, _end, [process])
            watchdog.start()
            try:
                status, seconds = process.wait(), perf_counter() - began
            finally:
                watchdog.cancel()
                watchdog.join()
                _end(process)
        if seconds >= cap or status not in statuses:
            reason = f"stopped after {cap:g} s" if seconds >= cap else f"exit status {status}"
            print(f"A measurement failed ({reason}). See {log}", file=sys.stderr)
            raise Missing(reason)
        return seconds, log.read_text(errors="replace")


def _launcher(ranks: int) -> list[str]:
    if ranks == 1:
        return []
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    if (mpirun := shutil.which("mpirun", path=path)) is None:
        raise Skipped("no mpirun")
    return [mpirun, "-n", str(ranks)]


def _cap_memory(ranks: int) -> None:
    """The ranks share four fifths of the machine's memory. Only Linux holds them to it."""
    most, hard = int(0.8 * MEMORY / ranks), resource.getrlimit(resource.RLIMIT_DATA)[1]
    if sys.platform == "linux" and (hard == resource.RLIM_INFINITY or most < hard):
        resource.setrlimit(resource.RLIMIT_DATA, (most, hard))


def _end(process: subprocess.Popen) -> None:
    """SIGTERM comes first, since mpirun can pass that on to its ranks."""
    process.terminate()
    try:
        process.wait(5)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
