# DOLFINx as the FEniCS project publishes it on conda-forge. `make setup` reads this. By hand:
#   conda env create -f docker/environment.yml && conda activate matrixid && pip install .
name: matrixid
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.13
  - fenics-dolfinx=0.11.0
  - petsc=3.25.*=real_*
  - mpich=5.0
  # Left to itself, conda may pair BLIS with the unoptimised reference LAPACK.
  - libblas=*=*openblas
  # These share HDF5 and BLAS with DOLFINx. The rest is left to pip: conda's VTK and DOLFINx do not
  # always pin the same libraries, and some builds of its netCDF4 and petsc4py clash on import.
  - h5py=3.16
  - numpy=2.5
  - scipy=1.18
  - pip
