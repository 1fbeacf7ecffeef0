"""One antenna in the body: its wave, which is solved again as the tissue changes, and the heat that this leaves."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fem_bioheat.arrays import Complexes, Floats, Indices
from fem_bioheat.case import Case
from fem_bioheat.fem.coefficients import Coefficients
from fem_bioheat.fem.deposits import PointRule
from fem_bioheat.fem.serializer import Serializer
from fem_bioheat.mesh.antenna import AntennaSection
from fem_bioheat.physics.microwave.grid import Grid
from fem_bioheat.physics.microwave.materials import Materials
from fem_bioheat.physics.microwave.revolving import Frame, Revolved, Rings
from fem_bioheat.physics.microwave.wave import Wave

# The grid reaches so many lengths of decay of the field, which leaves 0.1 % of its power, and beyond that the distance
# over which tissue may dry. In a tissue with little loss it stops at the last figure, in wavelengths.
DECAYS, DRIED, FARTHEST = 3.5, 0.015, 10
FINEST = 0.4  # the least factor on its cells. A coarse mesh does not enlarge them, since they would then reflect
# Shares above which a run warns. All are conventions.
MAX_ESCAPED = 0.1  # of the power that the antenna radiates
MAX_ASYMMETRY = 0.02  # by which the tissue differs from its mean around the antenna, weighted by the absorbed power
MAX_SHARED = 0.05  # of the absorbed power, that goes farther than another applicator is
MAX_UNRESOLVED = 0.1  # by which the body's cells miss the absorbed power, before they are corrected


@dataclass(frozen=True)
class Budget:
    """The shares of an antenna's forward power. They are found apart, and add up to 1."""

    reflected: float = 0.0
    absorbed: float = 0.0  # in the body
    escaped: float = 0.0  # from it


class Radiator:
    """An antenna that is fed 1 W. All methods are collective.

    After `follow`, `heating` has its power density in W/m³ at the nodes of each of `rule.cells`.
    """

    def __init__(self, name: str, frequency: float, case: Case, values: Coefficients, materials: Materials) -> None:
        domain = self._domain = values.domain
        self.name, self._values, self._materials = name, values, materials
        applicator = domain.info.applicators[name]
        self._frame, section = Frame.of(applicator), AntennaSection.from_tree(applicator["antenna"])
        wavelength = 2 * np.pi / np.abs(materials.wavenumbers).max()
        reach = min(DECAYS / -materials.wavenumbers.imag.max() + DRIED, FARTHEST * wavelength)
        r, z = self._frame.into_plane(domain.points)
        bounds = min(domain.largest(r), reach), max(domain.smallest(z), -reach), min(domain.largest(z), 1.5 * reach)
        scale = np.clip(case.mesh.scale * case.mesh.looseness ** (1 / 3) / 2**case.mesh.refine, FINEST, 1)
        self._grid = grid = Grid.around(section, bounds, wavelength, scale)
        self._wave, self._rings = Wave(domain, grid, section.cable, frequency), Rings(domain, grid, self._frame)
        self._ring_tissues = materials.at_points(self._rings.cells, self._rings.points)
        at_rest = materials.at_rest[self._ring_tissues]
        self._at_rest, self._asymmetry = self._rings.means(at_rest), self._rings.asymmetry(at_rest)

        is_reached = (r < bounds[0] * 1.001) & (
            np.abs(z - (bounds[1] + bounds[2]) / 2) < 0.501 * (bounds[2] - bounds[1])
        )
        self.rule = rule = PointRule(domain, np.flatnonzero(is_reached[domain.cells].any(axis=1)))
        self._revolved, self._tissues = Revolved(grid, self._frame, rule.points), self._tissues_at(rule.points)
        self._solved_for: Complexes | None = None  # the tissue around each ring
        self._intensity = np.zeros_like(self._grid.volumes)  # in proportion to |E|², at each Gauss point
        self._absorbed = np.zeros_like(self._intensity)  # W in the body, around each
        self._correction = 1.0  # the absorbed power, over what the body's own points make of it
        self.budget, self.heating = Budget(), np.zeros((len(rule.cells), domain.cells.shape[1]))
        self._doubts = dict.fromkeys(("escaped", "asymmetry", "unresolved"), 0.0)  # the most so far
        self._doubts |= {f"beside {other}": 0.0 for other in domain.info.applicators if other != name}

    def _tissues_at(self, points: Floats) -> Indices:
        """The tissue at a row of points for each of `rule.cells`."""
        cells = self.rule.cells.repeat(points.shape[1])
        return self._materials.at_points(cells, points.reshape(-1, points.shape[2])).reshape(points.shape[:2])

    def follow(self, tolerance: float) -> bool:
        """Solves the wave again, if the tissue has changed by this share where it absorbs. Returns whether it did."""
        if self._solved_for is not None and not self._materials.follow_heat:
            return False
        rings, states = self._rings, (self._values.temperature, self._values.highest_temperature())
        heated = self._materials.permittivity(self._ring_tissues, *map(rings.interpolate, states))
        # Tissues around a ring act side by side. What heat has done to them differs mostly from cell to cell, by the
        # ripples of the mesh, and such a patchwork acts as its geometric mean.
        tissue = self._at_rest * np.exp(rings.means(np.log(heated / self._materials.at_rest[self._ring_tissues])))
        if self._solved_for is not None and not self._domain.anywhere(self._change_to(tissue) > tolerance):
            return False
        field = self._domain.on_every_rank(lambda: self._wave.solve(tissue, tolerance / 20))
        self._solved_for, self._absorbed = tissue, field.losses * rings.inside
        self._intensity = field.losses / (self._grid.volumes * -tissue.imag)
        self.budget = Budget(field.reflection**2, self._absorbed.sum(), (field.losses - self._absorbed).sum())
        losses = -self._materials.permittivity(self._tissues, *map(self.rule.interpolate, states)).imag
        density = losses * self._revolved(self._intensity)
        self._correction = self.budget.absorbed / self._domain.total(density * self.rule.volumes)
        self.heating = self._correction * self.rule.project(density)
        return True

    def _change_to(self, tissue: Complexes) -> float:
        """By what share the real and the imaginary part of the permittivity have changed, where the field is."""
        assert self._solved_for is not None
        weights, change = (
            self._intensity * self._grid.volumes * self._rings.inside,
            tissue - self._solved_for,
        )
        parts = (change.real, tissue.real), (change.imag, tissue.imag)
        return max(float(np.vdot(weights, np.abs(moved)) / np.vdot(weights, np.abs(whole))) for moved, whole in parts)

    def heating_at_nodes(self) -> Floats:
        """As `heating`, but of the field itself at those nodes, and so never negative."""
        nodes = self._domain.cells[self.rule.cells]
        points, states = self._domain.points[nodes], (self._values.temperature, self._values.highest_temperature())
        losses = -self._materials.permittivity(self._tissues_at(points), *(state[nodes] for state in states)).imag
        return self._correction * losses * Revolved(self._grid, self._frame, points)(self._intensity)

    def note_doubts(self) -> None:
        """Remembers how far the present field strains the model."""
        budget = self.budget
        now = {"escaped": budget.escaped / (budget.absorbed + budget.escaped), "unresolved": abs(self._correction - 1)}
        now["asymmetry"] = float(np.vdot(self._absorbed, self._asymmetry)) / budget.absorbed
        for other, applicator in self._domain.info.applicators.items():
            if other != self.name:
                path = np.linspace(applicator["path"][0], applicator["path"][2], 200)
                strongest = Revolved(self._grid, self._frame, path)(self._intensity).max()
                now[f"beside {other}"] = self._absorbed[self._intensity < strongest].sum() / budget.absorbed
        self._doubts = {key: max(self._doubts[key], float(share)) for key, share in now.items()}

    def serialize(self, serializer: Serializer) -> None:
        self._doubts = serializer.value("doubts", self._doubts)

    def warnings(self) -> Iterator[str]:
        key, doubts = f"geometry.antennas.{self.name}", self._doubts
        if doubts["escaped"] > MAX_ESCAPED:
            yield (
                f"{doubts['escaped']:.0%} of what {key} radiates leaves the body, as if the tissue went on. Air or "
                "other tissue there would send some back. Enlarge the body, or add what lies around it."
            )
        if doubts["asymmetry"] > MAX_ASYMMETRY:
            yield (
                f"The tissue around {key} differs from side to side, by {doubts['asymmetry']:.1%} where it absorbs. "
                "Its wave is solved as if it did not, so the heating toward the odd tissue is doubtful."
            )
        for other in self._domain.info.applicators:
            if doubts.get(f"beside {other}", 0) > MAX_SHARED:
                yield (
                    f"{doubts[f'beside {other}']:.0%} of the power of {key} goes as far as {other}. Its wave is solved "
                    "alone, with no scattering and no interference, so the heating between them is doubtful."
                )
        if doubts["unresolved"] > MAX_UNRESOLVED:
            yield (
                f"The cells around {key} are too large for its field. Its power is right, but the temperature near it "
                "may not be. Lower mesh.scale."
            )
