#!/bin/sh
# Create .venv, or bring it up to date, with matrixid and the extras named in $1.
set -eu
cd "$(dirname "$0")/.."
extras=$1

has_dolfinx() {
    "$1" -c 'import mpi4py.MPI, dolfinx, petsc4py, ensurepip
assert dolfinx.__version__.startswith("0.11.")' 2>/dev/null
}

suits_the_wheel() {
    "$1" -c 'import ensurepip, platform, sys, sysconfig
assert sys.version_info >= (3, 12) and not sysconfig.get_config_var("Py_GIL_DISABLED")
assert (sys.platform, platform.machine()) == ("linux", "x86_64")
assert [int(n) for n in platform.libc_ver()[1].split(".")] >= [2, 34]' 2>/dev/null
}

find_python() {
    if [ -n "${PYTHON:-}" ]; then
        { has_dolfinx "$PYTHON" || suits_the_wheel "$PYTHON"; } && echo "$PYTHON"
        return
    fi
    for each in python python3; do
        has_dolfinx $each && echo $each && return
    done
    pyenv=${PYENV_ROOT:-$(pyenv root 2>/dev/null || echo "${HOME:-}/.pyenv")}
    for each in python3.13 python3.12 python3.14 python3 python \
        "$pyenv"/versions/3.13*/bin/python "$pyenv"/versions/*/bin/python; do
        suits_the_wheel "$each" && echo "$each" && return
    done
    command -v uv >/dev/null || return
    each=$(uv python find --system '>=3.12' || { uv python install 3.13 >&2 && uv python find 3.13; })
    suits_the_wheel "$each" && echo "$each"
}

# A venv cannot inherit from another venv, so it is told where the environment's packages lie,
# and its MPI library, which mpi4py's wheels seek under the running Python's own prefix.
# The standard library is left out: pip hides every folder named here while it builds.
borrow_packages() {
    packages=$(.venv/bin/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    standard=$("$1" -I -S -c 'import sys; print(*sys.path, sep="\n")')
    "$1" -P -c 'import glob, sys
for folder in sys.path:
    if folder not in sys.argv[1].splitlines():
        print(f"import site; site.addsitedir({folder!r})")
for library in glob.glob(f"{sys.prefix}/lib/libmpi.so.*")[:1]:
    print("import os; os.environ.setdefault(%r, %r)" % ("MPI4PY_LIBMPI", library))
' "$standard" >"$packages/borrowed.pth"
    mpirun=$(PATH="$("$1" -c 'import sys; print(sys.prefix)')/bin:$PATH" command -v mpirun) || return 0
    printf '#!/bin/sh\nexec "%s" "$@"\n' "$mpirun" >.venv/bin/mpirun
    chmod +x .venv/bin/mpirun
}

if [ ! -x .venv/bin/python ]; then
    python=$(find_python) || {
        cat >&2 <<'MESSAGE'
Found no suitable Python. matrixid needs one of these:
  - an active environment with DOLFINx 0.11, for example from
        conda env create -f docker/environment.yml && conda activate matrixid
  - on Linux x86-64 with glibc 2.34 or later, Python 3.12 or later with its venv module, from
        apt install python3-venv python3-dev    or    pyenv install 3.13    or    uv
To name one:  make PYTHON=/path/to/python setup.  Without either:  make docker
MESSAGE
        exit 1
    }
    echo "Creating .venv with $python"
    "$python" -m venv --clear .venv
    if has_dolfinx "$python"; then borrow_packages "$python"; fi
fi
[ -x .venv/bin/pip3 ] || .venv/bin/python -m ensurepip >/dev/null

if ls .venv/lib/*/site-packages/borrowed.pth >/dev/null 2>&1; then
    .venv/bin/python -m pip install --quiet --editable ".[$extras]"
else
    echo "Installing DOLFINx and the other locked packages, which takes a minute or two"
    .venv/bin/python -m pip install --quiet --constraint requirements.lock \
        --editable ".[fenicsx,$extras]"
fi

.venv/bin/python -c 'import os, shutil, sys, sysconfig
compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC")).split()[0]
if not (shutil.which(compiler) and os.path.exists(sysconfig.get_path("include") + "/Python.h")):
    sys.exit("DOLFINx compiles its forms, so it needs a C compiler and the Python headers.\n"
             "On Debian or Ubuntu:  apt install gcc python3-dev")'
