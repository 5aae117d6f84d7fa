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
  # These link to HDF5, so they come from the same channel as DOLFINx. pyvista is left to pip:
  # conda's VTK and DOLFINx pin shared libraries, and not always to the same versions.
  - h5py
  - netcdf4
  - jupyterlab
  - pip
