#!/bin/sh
# Renew conda.lock, the exact builds for Linux x86-64 that docker/environment.yml resolves to.
set -eu
cd "$(dirname "$0")/.."
. scripts/conda.sh
conda=$(find_conda) || { echo "No micromamba, mamba or conda: conda.lock stays as it is."; exit; }

# Names that begin with _ are switches. conda sets them, and picks builds, to suit the processor.
pins=$(CONDA_SUBDIR=linux-64 from_recipe create "$(mktemp -u)" --dry-run --json | .venv/bin/python -c '
import json, sys
for each in sorted(json.load(sys.stdin)["actions"]["LINK"], key=lambda each: each["name"]):
    if not each["name"].startswith("_"):
        tuned = "microarch" in str(each["depends"])
        print(each["name"], each["version"], "*" if tuned else each["build_string"], sep="=")')
printf '# From the channel conda-forge, for linux-64. Written by `make lock`.\n%s\n' "$pins" >conda.lock
