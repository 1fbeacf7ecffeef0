"""The grid on which an antenna's wave is solved: fine at the edges of its parts, and absorbing at its own."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from fem_bioheat.arrays import Complexes, Floats, Mask
from fem_bioheat.fem.plane import gauss_points
from fem_bioheat.mesh.antenna import ENDLESS, AntennaSection

# The sizes of cells, chosen by trial for |S11| within about 0.002. Each has a size, and a growth with distance.
AT_PARTS, FROM_PARTS = 0.12, 0.8  # of the cable's radius, wherever a part of the antenna ends
NEAR, FAR, FROM_ANTENNA = 1 / 20, 1 / 2.5, 0.14  # wavelengths at the antenna and at most, and the growth between
# The perfectly matched layer. Each of its cells stands for a complex length of so many radians of the shortest wave.
MATCHED_LAYER = 0.7 * 1.9 ** np.arange(6) * np.exp(-0.25j * np.pi)


@dataclass(frozen=True)
class Axis:
    """The lines of a grid along one coordinate, and the factor on each interval's length: 1 but in the layer."""

    lines: Floats
    stretches: Complexes

    @classmethod
    def of(cls, lines: Floats, wavelength: float, sides: int) -> Self:
        """With a matched layer beyond the last line, and before the first too if it has two `sides`."""
        size, count = wavelength / (2 * np.pi), len(MATCHED_LAYER)
        beyond, before = size * np.arange(1, count + 1), slice(count * (sides - 1))
        return cls(
            np.concat([(lines[0] - beyond[::-1])[before], lines, lines[-1] + beyond]),
            np.concat([MATCHED_LAYER[::-1][before], np.ones(len(lines) - 1), MATCHED_LAYER]),
        )

    @property
    def middles(self) -> Floats:
        return (self.lines[1:] + self.lines[:-1]) / 2

    @property
    def points(self) -> Floats:
        """The Gauss points."""
        return gauss_points(self.lines)[0]

    @property
    def stretched_points(self) -> Complexes:
        """The complex coordinate of each Gauss point, if the first line is at zero."""
        return np.interp(self.points, self.lines, np.append(0, np.cumsum(self.stretches * np.diff(self.lines))))


@dataclass(frozen=True)
class Grid:
    """An antenna's plane. An array over its cells has a row for each interval of `r`."""

    r: Axis
    z: Axis
    antenna: Floats  # the relative permittivity of each cell of the antenna: inf in metal, and NaN outside it
    port: Mask  # the cells of the cable whose far face is its port

    @classmethod
    def around(cls, section: AntennaSection, bounds: Sequence[float], wavelength: float, scale: float) -> Self:
        """The grid out to a radius, and between two values of z. `scale` is a factor on the sizes of its cells."""
        (radius, low, high), cable, rings = bounds, section.cable, section.rings
        across = {edge for ring in rings for edge in (ring.inner, ring.outer)} | {0.0}
        along = {edge for ring in rings for edge in (ring.start, ring.end) if edge < ENDLESS} | {section.point}
        room, sizing = wavelength / 2, (cable.outer, wavelength, scale)  # the matched layer keeps out of the near field
        r = _lines(across, (0.0, max(radius, max(across) + 2 * room)), *sizing)
        z = _lines(along, (min(low, -room), max(high, max(along) + room)), *sizing)
        slope = section.point / section.radius_at(0)
        z = np.union1d(
            z[(z < 1e-9) | (z > section.point - 1e-9)], slope * r[(r > 0) & (slope * r < section.point - 1e-9)]
        )
        axes = Axis.of(r, wavelength, sides=1), Axis.of(z, wavelength, sides=2)
        r, z = np.meshgrid(*(axis.middles for axis in axes), indexing="ij")
        antenna = np.full(r.shape, np.nan)
        for ring in rings:
            is_in = (ring.inner < r) & (r < ring.outer) & (ring.start < z) & (z < ring.end)
            antenna[is_in] = ring.permittivity or np.inf
        # The cone runs through the corners of cells, and keeps those that it halves. Most of the grid's error is here.
        antenna[(z < section.point) & (slope * r > z + 1e-9)] = np.nan
        in_cable = (cable.inner < r) & (r < cable.outer) & (z < cable.end)
        return cls(*axes, antenna, in_cable & (z == z[in_cable].max()))

    @property
    def volumes(self) -> Floats:
        """That of the ring around each Gauss point."""
        (r, across), (_, along) = gauss_points(self.r.lines), gauss_points(self.z.lines)
        return np.outer(2 * np.pi * r * across, along)

    @property
    def is_tissue(self) -> Mask:
        return np.isnan(self.antenna)

    @property
    def is_absorbing(self) -> Mask:
        """Marks the cells of the matched layer."""
        return (self.r.stretches != 1)[:, None] | (self.z.stretches != 1)


def _lines(parts: set[float], span: Sequence[float], cable: float, wavelength: float, scale: float) -> Floats:
    """Lines over a `span`: at the ends of the antenna's `parts`, and between them, closest together there."""
    stops = np.unique(np.round([*parts, *span], 9))
    lines, shares = [stops], (1 - np.cos(np.linspace(0, np.pi, 400))) / 2
    for start, end in pairwise(stops):
        x = start + (end - start) * shares
        gap = np.abs(x[:, None] - np.array(list(parts))).min(axis=1)
        sizes = np.minimum(AT_PARTS * cable + FROM_PARTS * gap, NEAR * wavelength + FROM_ANTENNA * gap)
        sizes = scale * sizes.clip(max=FAR * wavelength)
        counts = np.append(0, np.cumsum(2 * np.diff(x) / (sizes[1:] + sizes[:-1])))
        lines.append(np.interp(np.linspace(0, counts[-1], math.ceil(counts[-1] - 0.1) + 1)[1:-1], counts, x))
    return np.sort(np.concat(lines))
