"""What the user asks for. Each class is a table of the case file, and takes the same keys and values."""

from fem_bioheat.case.boundaries import Boundary, Convection, Radiation
from fem_bioheat.case.schema import Case
from fem_bioheat.case.settings import Geometry, Mesh, Output, Solver, Thermography, Time
from fem_bioheat.case.sources import HeatSource, RFSource
from fem_bioheat.case.tissues import Blood, Damage, Tissue

__all__ = [
    "Blood",
    "Boundary",
    "Case",
    "Convection",
    "Damage",
    "Geometry",
    "HeatSource",
    "Mesh",
    "Output",
    "RFSource",
    "Radiation",
    "Solver",
    "Thermography",
    "Time",
    "Tissue",
]
