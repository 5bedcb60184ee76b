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
  - vtk-base>=9.4
  - rasterio
  - sqlite>=3.40 # an older one overwrites the library that GDAL needs
  - charset-normalizer
  - openpyxl
  - xarray
  - h5netcdf
  - cftime
  - numba>=0.57,<0.69
  - tqdm
  - threadpoolctl
  - pytest
  - pip
