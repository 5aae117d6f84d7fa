"""Run the reference cases through the command line, unedited, and print their scores.

python -m benchmarks.cases [NAME ...] [--ranks N] [--out DIR]
"""

import argparse
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

from benchmarks import SHARED

MEASURES = {
    "relative_error": "relative L2 error",
    "log_error": "rms error of ln q",
    "decorrelation": "1 − correlation",
    "worst_constant": "largest relative error",
}


def score(case: Path, out: Path, ranks: int) -> bool:
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
    launcher = [mpirun, "-n", str(ranks)] if ranks > 1 else []
    arguments = ["run", case / "problem.toml", "--out", out, "--no-report"]
    ran = _call(*launcher, sys.executable, "-m", "matrixid", *arguments)
    scored = ran if ran.returncode else _call(sys.executable, SHARED / "cases/score.py", case, out)
    if not (found := re.search(r": (\w+) ([\d.]+), target at most ([\d.]+)", scored.stdout)):
        reason = (scored.stderr or scored.stdout).strip().splitlines()[-1]
        print(f"| `{case.name}` | failed: {reason} | | | | | |", flush=True)
        return False
    summary = json.loads((out / "summary.json").read_text())
    measure, figure, target = found.groups()
    figure += " (missed)" * bool(scored.returncode)
    held = re.search(r"hold the truth in ([\d.]+%)", scored.stdout)
    cells = MEASURES[measure], figure, target, held[1] if held else "", summary["misfit_kind"]
    print(f"| `{case.name}` | {' | '.join(cells)} | {summary['iterations']} |", flush=True)
    return not scored.returncode


def _call(*command: object) -> subprocess.CompletedProcess[str]:
    return subprocess.run(list(map(str, command)), capture_output=True, text=True)


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("out/cases"))
    options, folder = parser.parse_args(), SHARED / "cases"
    if not folder.is_dir():
        print(f"Skipped: there are no reference cases in {folder}. Set MATRIXID_SHARED.")
        return True
    cases = {each.parent.name: each.parent for each in sorted(folder.glob("**/answer.npz"))}
    print("| Case | Measure | Result | Target | Coverage of cells | Misfit | Steps |")
    print("|---" * 7 + "|")
    met = [score(cases[name], options.out / name, options.ranks) for name in options.names or cases]
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
