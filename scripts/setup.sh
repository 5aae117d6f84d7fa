#!/bin/sh
# Create .venv, or bring it up to date, with matrixid and the extras named in $1. DOLFINx comes
# from the active environment, else from conda-forge, else from a third-party wheel.
set -eu
cd "$(dirname "$0")/.."
. scripts/conda.sh
extras=$1

has_dolfinx() {
    "$1" -c 'import mpi4py.MPI, dolfinx, ensurepip, numpy, petsc4py
assert dolfinx.__version__.startswith("0.11.") and dolfinx.default_scalar_type is numpy.float64' 2>/dev/null
}

suits_the_wheel() {
    "$1" -c 'import ensurepip, platform, sys, sysconfig
assert sys.version_info >= (3, 12) and not sysconfig.get_config_var("Py_GIL_DISABLED")
assert (sys.platform, platform.machine()) == ("linux", "x86_64")
assert [int(n) for n in platform.libc_ver()[1].split(".")] >= [2, 34]' 2>/dev/null
}

python_with_dolfinx() {
    for each in "${PYTHON:-python}" "${PYTHON:-python3}"; do
        has_dolfinx "$each" && echo "$each" && return
    done
}

python_for_the_wheel() {
    if [ -n "${PYTHON:-}" ]; then
        suits_the_wheel "$PYTHON" && echo "$PYTHON"
        return
    fi
    pyenv=${PYENV_ROOT:-$(pyenv root 2>/dev/null || echo "${HOME:-}/.pyenv")}
    for each in python3.13 python3.12 python3.14 python3 python \
        "$pyenv"/versions/3.13*/bin/python "$pyenv"/versions/*/bin/python; do
        suits_the_wheel "$each" && echo "$each" && return
    done
    command -v uv >/dev/null || return
    each=$(uv python find --system '>=3.12' || { uv python install 3.13 >&2 && uv python find 3.13; })
    suits_the_wheel "$each" && echo "$each"
}

packages() {
    .venv/bin/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))'
}

# A venv cannot inherit from another venv, so it is told where the environment's packages lie,
# and its MPI library, which mpi4py's wheels seek under the running Python's own prefix.
# The standard library is left out: pip hides every folder named here while it builds.
borrow_packages() {
    standard=$("$1" -I -S -c 'import sys; print(*sys.path, sep="\n")')
    "$1" -P -c 'import glob, sys
for folder in sys.path:
    if folder not in sys.argv[1].splitlines():
        print(f"import site; site.addsitedir({folder!r})")
for library in glob.glob(f"{sys.prefix}/lib/libmpi.so.*")[:1]:
    print("import os; os.environ.setdefault(%r, %r)" % ("MPI4PY_LIBMPI", library))
' "$standard" >"$(packages)/borrowed.pth"
    mpirun=$(PATH="$("$1" -c 'import sys; print(sys.prefix)')/bin:$PATH" command -v mpirun) || return 0
    printf '#!/bin/sh\nexec "%s" "$@"\n' "$mpirun" >.venv/bin/mpirun
    chmod +x .venv/bin/mpirun
}

# Forms are compiled with the environment's own compiler, also where it is not on PATH.
name_compiler() {
    "$1" -c 'import shutil, sys, sysconfig
name, *flags = sysconfig.get_config_var("CC").split()
if compiler := shutil.which(name, path=f"{sys.prefix}/bin"):
    print("import os; os.environ.setdefault(%r, %r)" % ("CC", " ".join([compiler, *flags])))
' >"$(packages)/compiler.pth"
}

# Makes .venv a conda environment. The stamp is written last, so a broken-off run is taken up again.
install_from_conda_forge() {
    stamp=$(cat conda.lock docker/environment.yml | cksum)
    [ "$(cat .venv/.recipe 2>/dev/null)" != "$stamp" ] || return 0
    conda=$(find_conda) || { echo "Updating .venv needs micromamba, mamba or conda." >&2; exit 1; }
    echo "Installing DOLFINx from conda-forge with $conda: 0.4 GB to download, and a few minutes"
    if [ -d .venv/conda-meta ]; then action=install; else action=create; fi
    # The locked builds are for one platform, and may not suit an old system.
    { [ "$(uname -sm)" = "Linux x86_64" ] && conda_forge $action "$PWD/.venv" --file conda.lock; } ||
        from_recipe $action "$PWD/.venv"
    # As in any venv, the packages in the user's own folder must not shadow these.
    echo "include-system-site-packages = false" >.venv/pyvenv.cfg
    name_compiler .venv/bin/python
    printf 'export PATH="%s/.venv/bin:$PATH"\n' "$PWD" >.venv/bin/activate
    echo "$stamp" >.venv/.recipe
}

conda_suits() {
    [ -z "${PYTHON:-}" ] && find_conda >/dev/null || return
    case $PWD in *" "*)
        echo "conda's compiler cannot work in a path with spaces, such as $PWD." >&2
        return 1
    esac
}

official_build() {
    cat >&2 <<'MESSAGE'
For the FEniCS project's own build, install micromamba, mamba or conda (Miniforge has the last
two), delete .venv and run `make setup` again. See docs/install.md.
MESSAGE
}

if [ -d .venv/conda-meta ]; then
    install_from_conda_forge
elif [ -x .venv/bin/python ]; then
    :
elif python=$(python_with_dolfinx); then
    echo "Creating .venv on the DOLFINx of $(command -v "$python")"
    "$python" -m venv --clear .venv
    borrow_packages "$python"
    name_compiler "$python"
elif conda_suits; then
    rm -rf .venv
    install_from_conda_forge
elif python=$(python_for_the_wheel); then
    echo "Creating .venv with $python and dolfinx-solver-real, a third-party wheel of DOLFINx." >&2
    official_build
    "$python" -m venv --clear .venv
else
    cat >&2 <<'MESSAGE'
Found no way to install DOLFINx 0.11. The pip-only route needs Linux x86-64, glibc 2.34, and
Python 3.12 or later with its venv module; name one with `make PYTHON=/path/to/python setup`.
MESSAGE
    official_build
    exit 1
fi
[ -x .venv/bin/pip3 ] || .venv/bin/python -m ensurepip >/dev/null

echo "Installing matrixid and its Python packages"
install=".venv/bin/python -m pip install --quiet"
if [ -d .venv/conda-meta ]; then
    # pip must leave alone what conda has installed.
    ls .venv/conda-meta | sed 's/-[^-]*-[^-]*$/==/; s/^/^/' >.venv/.from-conda
    grep -v -f .venv/.from-conda requirements.lock >.venv/.constraints
    $install --root-user-action ignore --constraint .venv/.constraints --editable ".[$extras]"
elif [ -f "$(packages)/borrowed.pth" ]; then
    $install --editable ".[$extras]"
else
    $install --constraint requirements.lock --editable ".[fenicsx,$extras]"
fi

.venv/bin/python -c 'import os, shutil, sys, sysconfig
compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC")).split()[0]
if not (shutil.which(compiler) and os.path.exists(sysconfig.get_path("include") + "/Python.h")):
    sys.exit("DOLFINx compiles its forms, so it needs a C compiler and the Python headers.\n"
             "On Debian or Ubuntu:  apt install gcc python3-dev")'
