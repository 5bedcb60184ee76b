name: dolfinx_repod
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - fenics-dolfinx=0.11
  - mpich
  - petsc=*=real*
  - petsc4py
  - mpi4py
  - numpy
  - scipy
  - h5py=*=mpi_mpich*
  - libblas=*=*openblas
  - matplotlib-base
  - python-gmsh
  - charset-normalizer
  - openpyxl
  - xarray
  - h5netcdf
  - numba
  - tqdm
  - threadpoolctl
  - pytest
  - pip
