#!/bin/sh
# Make the examples that test_stored_formats.py opens, from a folder's problem.toml:
#   sh tests/stored/make.sh format-N
# A new format gets a new folder. Those of released formats must never be made again.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
python=$here/../../.venv/bin/python
cd "$here/$1"
rm -rf readings.csv interrupted result

"$python" -m matrixid simulate problem.toml --coefficient "[[2,0.5],[0.5,1]]" --noise 0.002 --refine 1 --out .
"$python" "$here/../troubled_run.py" sigterm=2 run problem.toml --out interrupted || [ $? = 130 ]
"$python" -m matrixid run problem.toml --out result --no-report
rm -r .matrixid result/.matrixid result/checkpoint.npz
