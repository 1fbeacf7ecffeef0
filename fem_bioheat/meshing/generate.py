"""Making the mesh of a geometry: by reading its file, or by running Gmsh."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from fem_bioheat import limits
from fem_bioheat.case import Geometry, Mesh, units
from fem_bioheat.case.fields import COORDINATE
from fem_bioheat.errors import BioheatError, CaseError, SolveError, blamed_on
from fem_bioheat.mesh.data import MeshData, MeshInfo
from fem_bioheat.meshing import building, formats, gmsh_exchange, naming, patches, scripts, source_sizes
from fem_bioheat.meshing.anatomy import step
from fem_bioheat.meshing.checks import validity
from fem_bioheat.meshing.child_process import in_child_process
from fem_bioheat.meshing.gmsh_session import gmsh, session
from fem_bioheat.meshing.needs import NO_NEEDS, Needs
from fem_bioheat.meshing.scene.scene import Scene

if TYPE_CHECKING:
    from fem_bioheat.meshing.anatomy.volumes import Anatomy

type Review = Callable[[MeshInfo], object]

# Factors on the cell size in successive attempts. Gmsh can fail at one size and succeed at those on either side of it.
_RETRY_SCALES = (1.0, 0.96, 1.03, 0.9, 0.8)
_CELLS_IN_A_CUBE = {1: 1, 2: 2, 3: 4}  # by dimension: the fewest cells in a cube whose side is their size
_FINE_SCALE = 0.3  # below this mesh.scale, the number of cells is estimated first; a convention


@dataclass(frozen=True)
class _Model:
    """The geometry that is open in Gmsh. It has a scene if a script built it."""

    info: MeshInfo
    unit: float  # in metres
    scene: Scene | None = None


def generate(geometry: Geometry, options: Mesh, review: Review, needs: Needs = NO_NEEDS) -> MeshData:
    """Makes the mesh of a geometry, without the cache.

    `review` is called with the `MeshInfo` before any time is spent on meshing, and again afterward. It may raise.
    """
    if geometry.kind == "mesh":
        mesh = _read(geometry, options)
    else:
        if options.scale < _FINE_SCALE:
            _require_few_cells(geometry, options, review, needs)
        mesh = _meshed(geometry, options, review, needs)
    with blamed_on(geometry.label):
        mesh = naming.with_outside(mesh) if geometry.kind in ("geo", "mesh") else mesh
        mesh = patches.with_patches(mesh, geometry.boundaries or {}, options.adapts)
    for name, applicator in mesh.info.applicators.items():
        walls = [rows[:, 0] for wall, rows in mesh.named_facets.items() if wall in (name, f"{name}_shaft")]
        touched = np.unique(mesh.cell_regions[np.concat([np.empty(0, dtype=int), *walls])])
        applicator["regions"] = [mesh.info.regions[region] for region in touched]
    label = geometry.label_in_results
    mesh.info.warnings = [note if note.startswith("geometry.") else f"{label} {note}" for note in mesh.info.warnings]
    review(mesh.info)
    return mesh


def _read(geometry: Geometry, options: Mesh) -> MeshData:
    assert geometry.file
    with blamed_on(geometry.label):
        _require_own_size(options)
        try:
            elements = formats.read(geometry.file, geometry.tags)
            _require_stated_unit(elements.unit, geometry)
            mesh = building.build(elements, geometry, _unit(geometry), options.degree)
            validity.require_body_size(float(np.ptp(mesh.points, axis=0).max()), _unit(geometry))
            validity.require_no_cracks(mesh)
            mesh.info.warnings += validity.harmless_inversions(mesh)
            return building.repaired(mesh)
        except ArithmeticError as error:
            raise CaseError(f"cannot be used: {error}. Mesh it again.") from None


def _require_stated_unit(stated: str | None, geometry: Geometry) -> None:
    with suppress(ValueError):  # a unit that is not known agrees with none
        if not stated or np.isclose(units.read(stated, COORDINATE), _unit(geometry), rtol=1e-6, atol=0):
            return
    raise CaseError(
        f'states that its unit is {stated}, but geometry.unit is "{geometry.unit}". Correct the one that is wrong.'
    )


def _require_own_size(options: Mesh) -> None:
    if options.scale != 1:
        raise CaseError("is meshed already, so mesh.scale would do nothing. Remove that key, or use mesh.refine.")


def _unit(geometry: Geometry) -> float:
    return units.conversion(str(geometry.unit), COORDINATE)[0]


def _require_few_cells(geometry: Geometry, options: Mesh, review: Review, needs: Needs) -> None:
    """Raises if a fine mesh would have too many cells, as estimated from a cheap one at the usual scale."""
    with suppress(SolveError):
        usual = _meshed(geometry, Mesh(degree=1), review, needs)
        with blamed_on(geometry.label):
            limits.require_cells(0.5 * len(usual.cells) / options.scale**usual.info.dim, is_estimate=True)


def _meshed(geometry: Geometry, options: Mesh, review: Review, needs: Needs) -> MeshData:
    if geometry.kind != "step":
        return _mesh_with_retries(geometry, options, review, needs)
    crash = f"{geometry.label} crashed OpenCASCADE. Heal it in the CAD program, or export each solid as STL."
    no_review = id  # a function that does nothing here, and that can be pickled as a lambda cannot
    return in_child_process(_mesh_with_retries, geometry, options, no_review, needs, crash=crash)


def _mesh_with_retries(geometry: Geometry, options: Mesh, review: Review, needs: Needs) -> MeshData:
    retry_scales = _RETRY_SCALES[:2] if geometry.kind == "step" else _RETRY_SCALES  # cutting CAD apart is slow
    for attempt, retry_scale in enumerate(retry_scales):
        with session():
            try:
                model = _open(geometry, attempt, needs)
                review(_expected_info(geometry, model))
                with blamed_on(geometry.label):
                    if len(gmsh.model.mesh.getElementTypes(model.info.dim)):  # a .geo may mesh itself
                        _require_own_size(options)
                    else:
                        source_sizes.refine(needs.fine_zones, model.unit)
                        _mesh(model, options.scale * retry_scale)
                    return _collect(geometry, model, options.degree)
            except BioheatError:
                raise
            except Exception as error:
                if type(error) not in (Exception, ArithmeticError):  # Gmsh raises the plain type
                    raise
                failure = str(error).strip()
    way = "Heal it in the CAD program" if geometry.kind == "step" else "Move parts that only just touch"
    raise SolveError(f"{geometry.label} could not be meshed: {failure}. {way}, or lower mesh.scale.")


def info_of(geometry: Geometry) -> MeshInfo:
    """The names and bounds of a geometry, without meshing it if that can be avoided."""
    if geometry.kind in ("mesh", "step"):
        return generate(geometry, Mesh(degree=1), lambda _: None).info
    with _opened(geometry) as model:
        return _expected_info(geometry, model)


def anatomy_of(geometry: Geometry) -> "Anatomy | None":
    """The surfaces of a body that comes from a label map or from files of surfaces. None for any other."""
    if geometry.kind not in ("labels", "surfaces"):
        return None
    with _opened(geometry) as model:
        return model.scene.anatomy if model.scene else None


@contextmanager
def _opened(geometry: Geometry) -> Iterator[_Model]:
    with session():
        try:
            yield _open(geometry, attempt=0)
        except BioheatError:
            raise
        except Exception as error:  # Gmsh raises the plain type
            raise SolveError(f"{geometry.label} could not be built: {error}") from error


def _expected_info(geometry: Geometry, model: _Model) -> MeshInfo:
    """The model's `MeshInfo`, with every boundary that the mesh may come to have."""
    info = model.info
    if model.scene and model.scene.anatomy:
        from fem_bioheat.meshing.anatomy import carving

        with blamed_on(geometry.label):
            info = carving.info_of(info, model.scene.anatomy)
    outside = [] if model.scene else [naming.OUTSIDE]
    boundaries = [*info.boundaries, *outside, *(geometry.boundaries or ())]
    return replace(info, boundaries=list(dict.fromkeys(boundaries)))


def _naming_keys(geometry: Geometry) -> Geometry:
    """The keys that name the regions: those of the case for a .geo, and none for a script, which has named its own."""
    return geometry if geometry.kind == "geo" else Geometry.model_construct(axisymmetric=geometry.axisymmetric)


def _open(geometry: Geometry, attempt: int, needs: Needs = NO_NEEDS) -> _Model:
    """Builds the geometry as Gmsh's current model, from its .geo or its script."""
    if geometry.kind == "geo":
        with blamed_on(geometry.label):
            try:
                gmsh.open(str(geometry.file))
            except Exception as error:
                raise CaseError(f"cannot be read by Gmsh: {error}") from None
            info = gmsh_exchange.read_info(geometry, _unit(geometry))
            validity.require_body_size(float(np.ptp(info.bounds, axis=0).max()), _unit(geometry))
            return _Model(info, _unit(geometry))
    script = scripts.load(geometry)
    dim = script.parameters.dimension()
    if geometry.axisymmetric and dim != 3:
        raise CaseError(f"geometry.axisymmetric needs a body of revolution, and this one is {dim}D. Remove the key.")
    scene = Scene(2 if geometry.axisymmetric else dim, geometry.axisymmetric, attempt)
    scene.boils, scene.is_blunt, scene.sizes.reached = needs.boils, needs.is_blunt, needs.reached
    scene.near_vessels = needs.vessels
    script.build(scene)
    scene.finish()
    with blamed_on(geometry.label):
        info = gmsh_exchange.read_info(_naming_keys(geometry), units.MM)
        if geometry.kind == "step":
            step.require_joined()
    info.tumours, info.applicators = scene.tumours, scene.applicators
    return _Model(info, units.MM, scene)


def _mesh(model: _Model, scale: float) -> None:
    """Has Gmsh mesh the model. The curves come first, since their longest cell tells early of far too large a mesh."""
    dim, factor = model.info.dim, scale * gmsh.option.getNumber("Mesh.MeshSizeFactor")
    gmsh.option.setNumber("Mesh.ElementOrder", 1)
    if model.scene:  # Gmsh's own 1e-9 makes the curves take as long as the surfaces
        gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1e-4)
    volume = np.prod(np.ptp(model.info.bounds, axis=0) / model.unit) / 10  # few bodies fill less of their box
    for coarser in (1,) if model.scene else (1e6, 1e3, 1):
        gmsh.option.setNumber("Mesh.MeshSizeFactor", factor * coarser)
        gmsh.model.mesh.generate(1)
        lines = gmsh.model.mesh.getElementsByType(1)[0]
        if len(lines) > 30 * len(gmsh.model.getEntities(1)):
            longest = gmsh.model.mesh.getElementQualities(lines, "volume").max()
            is_free = coarser == 1 or len(lines) > 3000  # fewer may be a count that the file has fixed
            estimate = _CELLS_IN_A_CUBE[dim] * volume / (longest / coarser) ** dim
            limits.require_cells(estimate if is_free else 0.0, is_estimate=True)
    if dim > 1:
        gmsh.model.mesh.generate(dim)


def _collect(geometry: Geometry, model: _Model, degree: int) -> MeshData:
    """Reads the mesh out of Gmsh, curves and checks it, and carves any anatomy out of it."""
    info, scene = model.info, model.scene
    orders = {gmsh.model.mesh.getElementProperties(kind)[2] for kind in gmsh.model.mesh.getElementTypes(info.dim)}
    curves_later = scene is not None and info.dim == 3 and (orders, degree) == ({1}, 2)
    if orders != {degree} and not curves_later:
        gmsh.model.mesh.setOrder(degree)
    elements = gmsh_exchange.read_elements(gmsh_exchange.physical_groups(), scene.hosts if scene else {})
    if curves_later:
        gmsh_exchange.curve_surfaces(elements)
    if elements.dim < info.dim or not all(len(parts) for (dim, _), parts in elements.sets.items() if dim == info.dim):
        raise ArithmeticError("a region got no cells")
    mesh = building.repaired(building.build(elements, _naming_keys(geometry), model.unit, degree))
    mesh.info.tumours, mesh.info.applicators, mesh.info.bounds = info.tumours, info.applicators, info.bounds
    if geometry.kind == "step":
        validity.require_no_cracks(mesh)
    if geometry.kind == "geo" and len(gmsh.model.getEntities(info.dim)) > 1:
        validity.require_no_overlaps(mesh)
    if scene and scene.anatomy:
        from fem_bioheat.meshing.anatomy import carving

        return carving.carve(mesh, scene.anatomy)
    return mesh
