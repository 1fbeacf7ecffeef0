"""Gmsh scripts. A case names one under [geometry], and each runs alone to write a tagged .msh."""
