"""The case: a run's input. Each class is a table of the case file, and takes the same keys and values.

Start at `schema`, which has the whole `Case`. The modules are:

    The tables      geometry, tissues, damage, phase_changes, dielectrics, boundaries, sources, settings, camera,
                    steps, studies, plans
    Treatments      stages makes a chain of cases from steps; cooling ends the heating
    Presets         library
    Reading them    files, overrides, section (their base class), fields (the types of keys), context, paths
    Values          units, spelling, formulas, values; intervals, separation, states and timing analyse a formula
    Checks          rules, for mistakes that span tables; plausibility, for warnings
    Spreadsheets    rows, numerals, headings, sheets and series, on which curves, properties and measurements build
    Thermal images  matrices and images
    For others      parameters and responses, for studies; display, for printing
"""

from fem_bioheat.case.boundaries import Boundary, Convection, Radiation
from fem_bioheat.case.damage import Damage, Stasis
from fem_bioheat.case.dielectrics import Dielectric
from fem_bioheat.case.geometry import Geometry
from fem_bioheat.case.phase_changes import Boiling, Freezing
from fem_bioheat.case.properties import Properties
from fem_bioheat.case.schema import Case
from fem_bioheat.case.settings import Mesh, Output, Solver, Thermography, Time
from fem_bioheat.case.sources.base import Repeat
from fem_bioheat.case.sources.control import Control
from fem_bioheat.case.sources.heat import FieldSource, HeatSource
from fem_bioheat.case.sources.laser import LaserSource, Spots
from fem_bioheat.case.sources.microwave import MicrowaveSource
from fem_bioheat.case.sources.rf import Pulsing, Ramp, RFSource
from fem_bioheat.case.sources.ultrasound import Interface, Motion, UltrasoundSource
from fem_bioheat.case.steps import TreatmentStep
from fem_bioheat.case.tissues import Blood, Flow, Inclusion, Tissue

__all__ = [
    "Blood",
    "Boiling",
    "Boundary",
    "Case",
    "Control",
    "Convection",
    "Damage",
    "Dielectric",
    "FieldSource",
    "Flow",
    "Freezing",
    "Geometry",
    "HeatSource",
    "Inclusion",
    "Interface",
    "LaserSource",
    "Mesh",
    "MicrowaveSource",
    "Motion",
    "Output",
    "Properties",
    "Pulsing",
    "RFSource",
    "Radiation",
    "Ramp",
    "Repeat",
    "Solver",
    "Spots",
    "Stasis",
    "Thermography",
    "Time",
    "Tissue",
    "TreatmentStep",
    "UltrasoundSource",
]
