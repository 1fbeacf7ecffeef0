"""From a geometry to a mesh with named regions and boundaries, in NumPy arrays. No DOLFINx and no MPI."""
