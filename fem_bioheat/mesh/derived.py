"""A mesh that is made by cutting up the cells of another, and that inherits its regions and boundaries."""

from dataclasses import dataclass, replace

import numpy as np

from fem_bioheat.arrays import Floats, Indices
from fem_bioheat.mesh.data import MeshData
from fem_bioheat.mesh.facet_table import FacetTable
from fem_bioheat.mesh.splitting import edges_of


@dataclass(frozen=True)
class DerivedMesh:
    """A mesh, with where each of its cells and facets was in the mesh that it is made from."""

    mesh: MeshData
    parents: Indices  # the cell that each cell lies in, or takes its region from
    origins: Indices  # for each facet of each cell: the facet that it lies on, by `facet_numbers`, or -1

    @classmethod
    def unchanged(cls, mesh: MeshData) -> "DerivedMesh":
        return cls(mesh, np.arange(len(mesh.cells)), np.arange(mesh.neighbours.size).reshape(mesh.neighbours.shape))

    @classmethod
    def of(
        cls, source: MeshData, vertices: Indices, nodes: Floats, parents: Indices, origins: Indices
    ) -> "DerivedMesh":
        """From any numbers for the cells' `vertices`, and the coordinates of all the `nodes` of each cell."""
        used, cells = np.unique(vertices, return_inverse=True)
        neighbours = FacetTable(cells).neighbours()
        if source.simplex.degree == 2:
            cells = np.column_stack([cells, len(used) + edges_of(cells)[1]])
        points = np.empty((cells.max() + 1, source.info.dim))
        points[cells] = nodes
        facets: list[Indices] = [
            np.argwhere(np.isin(origins, facet_numbers(rows, source.info.dim))).astype(np.int32)
            for rows in source.facets
        ]
        regions, hosts = source.cell_regions[parents], source.hosts[parents]
        mesh = MeshData(replace(source.info), points, cells.astype(np.int32), regions, hosts, neighbours, facets)
        mesh.unmeshed = {name: shares[parents] for name, shares in source.unmeshed.items()}
        return cls(mesh, parents, origins)

    def on_facets(self, values: Floats, elsewhere: float) -> Floats:
        """Hands on a value for each facet of each cell of the source. New inner facets get `elsewhere`."""
        return np.append(values, elsewhere)[self.origins]

    def then(self, later: "DerivedMesh") -> "DerivedMesh":
        """A mesh that was derived from this one, as derived from this one's source."""
        return DerivedMesh(later.mesh, self.parents[later.parents], np.append(self.origins, -1)[later.origins])


def facet_numbers(rows: Indices, dim: int) -> Indices:
    """One number for each row of (cell, facet): its place in a flattened array of all facets of all cells."""
    return rows[:, 0].astype(np.int64) * (dim + 1) + rows[:, 1]
