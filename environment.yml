# conda env create -f environment.yml && conda activate fem-bioheat && pip install --no-deps .
name: fem-bioheat
channels: [conda-forge]
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - mpich
  - c-compiler
  - python-gmsh>=4.15
  - cyclopts>=5
  - h5py
  - jinja2
  - matplotlib-base
  - nibabel>=5.2
  - openpyxl
  - pillow
  - pint>=0.25
  - pip
  - pydantic>=2.10
  - pyvista>=0.47
  - rich>=14
  - scipy
  - setuptools
  - threadpoolctl
  - tomli-w
  - pip:
      - mapdl-archive>=0.4
