"""Running Gmsh on a script, a .geo or a .msh."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from fem_bioheat.case import Geometry, Mesh, units
from fem_bioheat.case.fields import COORDINATE
from fem_bioheat.errors import BioheatError, CaseError, SolveError
from fem_bioheat.meshing import exchange, focus, scripts
from fem_bioheat.meshing.data import MeshData, Outline
from fem_bioheat.meshing.library import gmsh
from fem_bioheat.meshing.scene import Scene

type Review = Callable[[Outline], None]

# Gmsh can fail at one size and succeed at those on either side of it.
_NUDGES = (1.0, 0.96, 1.03, 0.9, 0.8)


class _Model(NamedTuple):
    outline: Outline
    unit: float  # in metres
    is_meshed: bool
    hosts: dict[int, str]


@contextmanager
def session() -> Iterator[None]:
    """An empty, silent Gmsh on one thread, so that a geometry always gives the same mesh."""
    if gmsh.isInitialized():
        raise CaseError("Gmsh is in use in this program. Write your mesh, call gmsh.finalize(), and then run.")
    on_main = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGPIPE)} if on_main else {}
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("General.NumThreads", 1)
        yield
    finally:
        gmsh.finalize()
        for number, handler in handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)


@contextmanager
def _blamed_on(label: str) -> Iterator[None]:
    try:
        yield
    except CaseError as error:
        raise CaseError(*(f"{label} {problem}" for problem in error.problems)) from None


def generate(geometry: Geometry, options: Mesh, review: Review, needs: focus.Needs = focus.NO_NEEDS) -> MeshData:
    """`review` sees the outline before any time is spent on meshing, and may raise."""
    label = _label(geometry)
    for attempt, nudge in enumerate(_NUDGES):
        with session():
            try:
                model = _open(geometry, options, attempt, needs.boils)
                review(outline := model.outline)
                with _blamed_on(label):
                    if not model.is_meshed:
                        focus.refine(needs.foci, model.unit)
                        _mesh(outline.dim, options.scale * nudge)
                    _set_degree(outline.dim, options.degree)
                    return exchange.read_mesh(outline, model.unit, options.degree, model.hosts)
            except BioheatError:
                raise
            except Exception as error:
                if type(error) not in (Exception, ArithmeticError):  # Gmsh raises the plain type
                    raise
                failure = str(error).strip()
        if geometry.file and geometry.file.suffix.lower() == ".msh":
            raise CaseError(f"{label} cannot be used: {failure}. Mesh it again.")
    raise SolveError(
        f"{label} could not be meshed: {failure}. Move parts that only just touch, or try a smaller mesh.scale."
    )


def outline_of(geometry: Geometry) -> Outline:
    with session():
        try:
            return _open(geometry, Mesh(), attempt=0).outline
        except BioheatError:
            raise
        except Exception as error:  # Gmsh raises the plain type
            raise SolveError(f"{_label(geometry)} could not be built: {error}") from error


def _label(geometry: Geometry) -> str:
    if geometry.file:
        return f"geometry.file ({geometry.file.name})"
    return f"geometry.script ({Path(str(geometry.script)).name})"


def _open(geometry: Geometry, options: Mesh, attempt: int, boils: bool = False) -> _Model:
    label = _label(geometry)
    if geometry.file:
        unit = units.conversion(str(geometry.unit), COORDINATE)[0]
        with _blamed_on(label):
            is_meshed = _open_file(geometry.file, options)
            return _Model(exchange.read_outline(unit, geometry.axisymmetric), unit, is_meshed, {})
    script = scripts.load(geometry)
    dim = script.parameters.dimension()
    if geometry.axisymmetric and dim != 3:
        raise CaseError(f"geometry.axisymmetric needs a body of revolution, and this one is {dim}D. Remove the key.")
    scene = Scene(2 if geometry.axisymmetric else dim, geometry.axisymmetric, attempt)
    scene.boils = boils
    script.build(scene)
    scene.finish()
    with _blamed_on(label):
        outline = exchange.read_outline(units.MM, geometry.axisymmetric)
    outline.tumours, outline.applicators = scene.tumours, scene.applicators
    return _Model(outline, units.MM, False, scene.hosts)


def _open_file(path: Path, options: Mesh) -> bool:
    """Whether the file brought its own mesh."""
    if path.suffix.lower() not in (".geo", ".msh"):
        raise CaseError('must be a Gmsh .geo or .msh file. An organ\'s STL goes in script = "liver", as its surface.')
    try:
        gmsh.open(str(path))
    except Exception as error:
        raise CaseError(f"cannot be read by Gmsh: {error}") from None
    is_meshed = len(gmsh.model.mesh.getElementTypes(gmsh.model.getDimension())) > 0
    if is_meshed and options.scale != 1:
        raise CaseError("is meshed already, so mesh.scale would do nothing. Remove that key, or give a geometry.")
    return is_meshed


def _mesh(dim: int, scale: float) -> None:
    gmsh.option.setNumber("Mesh.MeshSizeFactor", scale * gmsh.option.getNumber("Mesh.MeshSizeFactor"))
    gmsh.option.setNumber("Mesh.ElementOrder", 1)
    gmsh.model.mesh.generate(dim)


def _set_degree(dim: int, degree: int) -> None:
    orders = {gmsh.model.mesh.getElementProperties(kind)[2] for kind in gmsh.model.mesh.getElementTypes(dim)}
    if orders != {degree}:
        gmsh.model.mesh.setOrder(degree)
