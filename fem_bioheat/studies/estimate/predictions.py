"""What a case says that some measurements should read, and how that changes with its values."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from fem_bioheat.arrays import Floats, Indices
from fem_bioheat.case import Case
from fem_bioheat.case.camera import OFFSET, measuring_camera
from fem_bioheat.case.measurements import Measurements
from fem_bioheat.case.parameters import Parameters
from fem_bioheat.case.section import as_typed
from fem_bioheat.case.units import MM
from fem_bioheat.derivatives.gradient import Record, Tangents, needed_damages
from fem_bioheat.derivatives.linear import Linearised, obstacle
from fem_bioheat.errors import CaseError
from fem_bioheat.fem.domain import Domain
from fem_bioheat.mesh.data import MeshData, millimetres
from fem_bioheat.mesh.locate import Locator, in_mesh_coordinates
from fem_bioheat.mesh.projection import project
from fem_bioheat.physics.model import Model
from fem_bioheat.solver import driver
from fem_bioheat.solver.coupling import Coupling
from fem_bioheat.solver.step import Step
from fem_bioheat.solver.time import bdf
from fem_bioheat.solver.time.state import Solution
from fem_bioheat.studies.core.derivatives import exact_indices, with_every_term
from fem_bioheat.studies.core.runner import MESHED_ANEW, Runner

FARTHEST = 0.05  # of the body's size: how far a measured point may be from its skin. A convention, to catch wrong units


def _on_skin(case: Case, data: Measurements, mesh: MeshData) -> tuple[Indices, Floats]:
    """For each measured point, the cell that has the nearest place on the skin, and that place."""
    info = mesh.info
    points = np.array([in_mesh_coordinates(p, info.axisymmetric, info.dim)[: info.dim] for p in data.points])
    named = [mesh.boundary(name) for name in case.thermography.skin] if case.thermography else []
    cells, weights, gaps = project(mesh, np.concat(named) if named else np.argwhere(mesh.neighbours < 0), points)
    if gaps.max() > FARTHEST * np.ptp(mesh.points, axis=0).max():
        raise CaseError(
            f"estimate.data has a point at {millimetres(points[gaps.argmax()])}, {gaps.max() / MM:.3g} mm from the "
            'skin. Its coordinates must be the mesh\'s, and are in metres unless a heading says "x (mm)".'
        )
    return cells, np.einsum("pn,pnd->pd", weights, mesh.points[mesh.cells[cells]])


class Sampler:
    """Reads fields at the measured points, each on the one rank that holds it. Making one is collective."""

    def __init__(self, case: Case, data: Measurements, domain: Domain) -> None:
        self.domain = domain
        if data.probes:
            found = [domain.locate(domain.in_mesh_coordinates(case.probes[name])) for name in data.probes]
            self._rows = np.flatnonzero([len(nodes) for nodes, _ in found])
            self._nodes, self._weights = (np.concat(part) for part in zip(*found, strict=True))
        else:
            parents, places = domain.on_whole_mesh(lambda mesh: _on_skin(case, data, mesh))
            self._rows = np.flatnonzero(np.isin(parents, domain.parents))
            near = domain.cells[np.isin(domain.parents, parents)]
            self._nodes, self._weights = near, np.empty(near.shape)
            if len(near):
                cells, self._weights, _ = Locator(domain.points, near).nearest(places[self._rows])
                self._nodes = near[cells]
        self._count = len(data.points)

    def read(self, fields: Sequence[Floats]) -> Floats:
        """The fields at the points, as (points, fields). Other ranks' points get 0, so a sum over ranks has all."""
        values = np.zeros((self._count, len(fields)))
        values[self._rows] = np.column_stack([(field[self._nodes] * self._weights).sum(axis=1) for field in fields])
        return values


@dataclass(frozen=True)
class Prediction:
    """The temperature that a run gives for each reading, its derivatives, and the run's steps."""

    temperatures: Floats
    jacobian: Floats  # (readings, parameters)
    steps: list[Step]


class Predictor:
    """Solves models to predict the readings in `data`. All methods are collective."""

    def __init__(self, runner: Runner, data: Measurements) -> None:
        self.runner, self._data, self.runs = runner, data, 0
        self._sampler: Sampler | None = None
        self.methods: dict[str, str] = {}
        self.offsets: Floats | float = 0.0  # added to the readings, for what a finer mesh would change

    def sampler(self, model: Model) -> Sampler:
        if self._sampler is None or self._sampler.domain.mesh is not model.domain.mesh or self._data.probes:
            self._sampler = Sampler(model.case, self._data, model.domain)
        return self._sampler

    def of(self, model: Model, directions: Sequence[dict[str, float]] = (), replay: Sequence[Step] = ()) -> Prediction:
        """Solves a model, and predicts the readings and their derivatives along any `directions`.

        The readings are interpolated within the steps, so that the run need not land on each.
        """
        data, sampler, self.runs = self._data, self.sampler(model), self.runs + 1
        found = np.zeros((len(data.places), 1 + len(directions)))
        times = (
            np.full(len(found), model.case.time.duration if model.case.time else 0.0)
            if data.times is None
            else data.times
        )
        order = np.argsort(times)
        ordered = np.minimum(times[order], model.case.time.duration if model.case.time else 0.0)
        records: list[Record] = []
        samples: list[Floats] = []
        with closing(Coupling(model)) as coupling:
            keys = sorted({key for changes in directions for key in changes})
            tangents = (
                Tangents(Linearised(coupling, keys, needed_damages(model, [])), directions) if directions else None
            )

            def see(state: Solution) -> None:
                record = tangents.record(state, records) if tangents else Record(state, [])
                sample = sampler.read([state.temperature, *(tangent.temperature for tangent in record.tangents)])
                knots = [*(r.state.time for r in records[len(records) - state.order :]), state.time]
                start = np.searchsorted(ordered, records[-1].state.time, "right") if records else 0
                rows = order[start : np.searchsorted(ordered, state.time * (1 + 1e-12), "right")]
                values = [each[data.places[rows]] for each in (*samples[len(samples) - state.order :], sample)]
                found[rows] = bdf.polynomial(knots, values, times[rows, None])  # type: ignore[arg-type]
                records[:], samples[:] = [*records[-1:], record], [*samples[-1:], sample]

            steps = [Step(s.time, s.is_frame, {}, None, s.is_damping_step) for s in driver.solve(coupling, replay, see)]
        found = model.comm.allreduce(found)
        camera = measuring_camera(as_typed(model.case))
        return Prediction(found[:, 0] + self.offsets + (camera.offset if camera else 0), found[:, 1:], steps)

    def with_jacobian(self, parameters: Parameters, scales: Floats) -> Prediction:
        """The prediction with its derivatives in the parameters: by tangents where it can, and else by differences.

        Those are over a thousandth of each of `scales`; or a fiftieth for the geometry, where meshing anew adds noise.
        """
        model = self.runner.model(with_every_term(parameters))
        exact = [] if obstacle(model, needed_damages(model, [])) else exact_indices(parameters, model)
        base = self.of(model, [parameters.changes[index] for index in exact])
        jacobian = np.zeros((len(base.temperatures), len(parameters)))
        jacobian[:, exact] = base.jacobian
        self.methods = {p.path: "tangent" if index in exact else "differences" for index, p in enumerate(parameters)}
        if OFFSET in parameters.paths:
            jacobian[:, parameters.paths.index(OFFSET)], self.methods[OFFSET] = 1, "tangent"
        if others := [index for index, p in enumerate(parameters) if self.methods[p.path] == "differences"]:
            middle = self.of(self.runner.model(parameters.case), replay=base.steps).temperatures
        for index in others:
            step = scales[index] * (0.02 if parameters[index].path.startswith(MESHED_ANEW) else 1e-3)
            moved = self.runner.copy().model(parameters.with_values({index: parameters[index].value + step}))
            jacobian[:, index] = (self.of(moved, replay=base.steps).temperatures - middle) / step
        return Prediction(base.temperatures, jacobian, base.steps)
