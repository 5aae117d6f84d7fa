# DOLFINx from conda-forge, for macOS and other systems without the wheel. UNTESTED.
#   conda env create -f docker/environment.yml && conda activate matrixid && pip install .
name: matrixid
channels:
  - conda-forge
dependencies:
  - python=3.13
  - fenics-dolfinx=0.11
  - mpich
  - petsc4py
  # These link to HDF5 or OpenGL, so they should come from the same channel as DOLFINx.
  - h5py
  - netcdf4
  - pyvista
  - jupyterlab
  - pip
