# What setup.sh and lock.sh share: installing from conda-forge with whichever client is at hand.

find_conda() {
    for each in ${CONDA:+"$CONDA"} micromamba mamba conda "${MAMBA_EXE:-}" "${CONDA_EXE:-}"; do
        command -v "$each" && return
    done
}

# conda_forge COMMAND PREFIX ARGUMENTS…, ignoring the channels in the user's configuration.
conda_forge() {
    verb=$1 prefix=$2
    shift 2
    "$conda" "$verb" --yes --quiet --prefix "$prefix" --override-channels --channel conda-forge "$@"
}

from_recipe() (
    set -f
    conda_forge "$@" $(sed -n '/^dependencies:/,$s/^  - //p' docker/environment.yml)
)
