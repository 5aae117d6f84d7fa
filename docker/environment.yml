# DOLFINx as the FEniCS project publishes it on conda-forge.
#   conda env create -f docker/environment.yml && conda activate matrixid && pip install .
name: matrixid
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.13
  - fenics-dolfinx=0.11
  - mpich
  - petsc=*=real_*
  # h5py links to HDF5, so it comes from the same channel as DOLFINx. Two are left to pip: conda's
  # VTK and DOLFINx do not always pin the same libraries, and some builds of its netCDF4 and
  # petsc4py cannot be imported together.
  - h5py
  - jupyterlab
  - pip
