"""What a case asks of its mesh, besides what its geometry does."""

from dataclasses import dataclass

from fem_bioheat.case import Case, RFSource
from fem_bioheat.case.tissues import any_boils, any_freezes
from fem_bioheat.meshing.far_vessels import NearVessels
from fem_bioheat.meshing.source_sizes import FineZone


@dataclass(frozen=True)
class Box:
    """A box along the axes, by its corners in metres."""

    low: tuple[float, ...]
    high: tuple[float, ...]


@dataclass(frozen=True)
class Needs:
    """The wishes that go to the mesher with a geometry. They are part of a cached mesh's fingerprint."""

    fine_zones: tuple[FineZone, ...] = ()
    boils: bool = False
    is_blunt: bool = False  # no needle has a sharp field at its rim: the rim dries in each pulse, or has no current
    reached: tuple[Box, ...] = ()  # if there are any, cells may be larger outside them
    vessels: NearVessels | None = None

    @classmethod
    def of(cls, case: Case) -> "Needs":
        """Those that are known with no mesh."""
        boils, freezes = any_boils(case.tissues), any_freezes(case.tissues)
        generators = [source for source in case.sources.values() if isinstance(source, RFSource)]
        is_pulsed = boils and all(generator.pulsing and not generator.control for generator in generators)
        is_blunt = case.mesh.adapts and (is_pulsed if generators else freezes)
        return cls(boils=boils, is_blunt=is_blunt, vessels=NearVessels.of(case))


NO_NEEDS = Needs()
