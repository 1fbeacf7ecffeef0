"""Heat that lies in a thin skin under a wall or a face between regions, which flat cells suit better than round."""

from dataclasses import dataclass, replace

import numpy as np

from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.mesh.bisection import Cells
from fem_bioheat.mesh.boxes import Simplices
from fem_bioheat.mesh.data import MeshData
from fem_bioheat.mesh.facet_geometry import Facets
from fem_bioheat.meshing import naming
from fem_bioheat.meshing.sizing.effects import Survey
from fem_bioheat.meshing.sizing.profiles import Profile

# These are conventions.
THIN = 4  # a cell of so many depths of a skin leaves it to layers
FAINT = 1e-3  # of a profile's effect and of its peak: a skin with less of both is ignored
LADDER = 1.5 * 2 ** (-np.arange(64) / 2)[::-1]  # the depths at which a skin is sought, in sizes of the facet's cell


@dataclass(frozen=True)
class Skin:
    """The facets, as rows of (cell, facet), under which a profile has a thin skin."""

    facets: Indices
    depths: Floats
    amounts: Floats  # the integral through it
    shifts: Floats  # from the facet to where the skin is strongest

    @classmethod
    def of(cls, profile: Profile, survey: Survey, mesh: MeshData) -> "Skin":
        """Looks along the normal of each facet, through the place where its cell has most of the heat."""
        places, sides = np.nonzero((naming.outside(mesh) | (mesh.borders & (mesh.neighbours >= 0)))[profile.entities])
        rows = np.column_stack([profile.entities[places], sides])
        facets, sizes = Facets.of(mesh, rows), mesh.simplex.sizes(mesh.points[mesh.cells[rows[:, 0]]])
        feet, normals = _feet(mesh, rows, centres := _centres(survey)[places]), -facets.normals

        def at(points: Floats) -> Floats:
            return np.nan_to_num(survey.cubature.integrand.at(np.moveaxis(points, 2, 0), places)).clip(-1e100, 1e100)

        ladder = sizes[:, None] * LADDER
        values = at(feet[:, None] + ladder[..., None] * normals[:, None])
        heights = np.abs(values - (deep := values[:, -1:]))
        depths, amounts, strongest = _moments(ladder, heights)
        skin = cls(rows, depths, amounts, normals * strongest[:, None])
        # A skin changes less along its wall than into it. That of another wall, seen edge on, does not.
        steps = facets.nodes[:, : mesh.info.dim] - feet[:, None]
        steps *= np.minimum(depths[:, None, None] / (np.linalg.norm(steps, axis=2, keepdims=True) + 1e-300), 0.5)
        beside = np.abs(at((feet + skin.shifts)[:, None] + steps) - deep).min(axis=1)
        is_thin = np.maximum(depths, ((centres - feet) * normals).sum(axis=1)) < sizes / (THIN - 1)
        is_thin &= np.abs(deep[:, 0]) <= 2 * survey.cubature.found.peaks.max()  # or the normal has left the body
        is_thin &= beside > 0.1 * (highest := heights.max(axis=1))
        is_thin &= (amounts * survey.depth > FAINT * survey.rise) | (
            highest > FAINT * survey.cubature.found.peaks.max()
        )
        return skin._along_the_path(is_thin, profile, mesh) if survey.travel > survey.width else skin[is_thin]

    def __getitem__(self, kept: Mask) -> "Skin":
        return Skin(self.facets[kept], self.depths[kept], self.amounts[kept], self.shifts[kept])

    def _along_the_path(self, is_thin: Mask, profile: Profile, mesh: MeshData) -> "Skin":
        """The skin of a spot that moves: what it has in one state, under each facet that it reaches in any."""
        if not is_thin.any():
            return self[is_thin]
        best, count = np.argmax(self.amounts * is_thin), len(self.facets)
        shifts = (
            self.shifts * (np.linalg.norm(self.shifts[best]) / (np.linalg.norm(self.shifts, axis=1) + 1e-300))[:, None]
        )
        nodes = replace(profile, entities=self.facets, shifts=shifts).simplices(mesh).nodes
        box, heights = (nodes.min(axis=1).T, nodes.max(axis=1).T, np.arange(count)), np.zeros(count)
        for state in range(len(profile.states)):
            heights = np.fmax(heights, abs(profile.integrand(mesh, np.full(count, state)).bounds(*box)).high)
        amounts = np.minimum(heights * self.depths[best], self.amounts[best])
        return Skin(self.facets, np.full(count, self.depths[best]), amounts, shifts)[amounts > FAINT * amounts.max()]

    def covers(self, cells: Cells, mesh: MeshData) -> Mask:
        """Marks the cells that touch the skin, and are far thicker than it."""
        depths = np.zeros(len(mesh.points))
        corners = mesh.facet_vertices(self.facets)
        np.maximum.at(depths, corners, self.depths[:, None])
        depths[depths == 0] = np.inf
        at_corners = np.where(cells.corners > 0, depths[mesh.vertices[cells.roots]][:, None], 0).max(axis=2)
        return cells.sizes > np.where(cells.shares < 1, THIN, THIN - 1) * at_corners.min(axis=1)


def _moments(ladder: Floats, heights: Floats) -> tuple[Floats, Floats, Floats]:
    """For rows of heights at depths: the depth that they reach, their integral, and a depth where they are high."""
    amounts, highest = np.asarray(np.trapezoid(heights, ladder)), heights.max(axis=1)
    depths = np.maximum(amounts / (highest + 1e-300), np.trapezoid(heights * ladder, ladder) / (amounts + 1e-300))
    first_high = ladder[np.arange(len(ladder)), (heights >= 0.8 * highest[:, None]).argmax(axis=1)]
    return depths, amounts, np.maximum(first_high, depths / 4)


def _centres(survey: Survey) -> Floats:
    """The middle of the high values in each simplex."""
    found, by_simplex = survey.cubature.found, survey.cubature.by_simplex
    weights = found.magnitudes / survey.cubature.magnitude * found.peaks / found.peaks.max() + 1e-100
    return np.column_stack([by_simplex(weights * axis) for axis in found.summits.T]) / by_simplex(weights)[:, None]


def _feet(mesh: MeshData, rows: Indices, points: Floats) -> Floats:
    """A place on each facet that is near a point in its cell."""
    nodes, simplex = mesh.points[mesh.cells[rows[:, 0]]], mesh.simplex
    places = np.einsum("cvd,cd->cv", simplex.barycentric_gradients(nodes), points - nodes[:, 0])
    places[:, 0] += 1
    places = np.take_along_axis(places, simplex.facet_nodes[rows[:, 1], : simplex.dim], axis=1).clip(min=1e-6)
    facets = Simplices.facets(simplex, nodes, rows[:, 1])
    return np.einsum("cn,cnd->cd", facets.simplex.shapes(places / places.sum(axis=1, keepdims=True)), facets.nodes)
