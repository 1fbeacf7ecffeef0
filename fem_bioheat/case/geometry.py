"""The table [geometry], and the kinds of file that it can name."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, PlainValidator, PrivateAttr

from fem_bioheat.case.context import case_folder
from fem_bioheat.case.fields import PLACE, File, Flag, LengthUnit, Names
from fem_bioheat.case.formulas import Formula
from fem_bioheat.case.paths import existing_file
from fem_bioheat.case.section import Mistake, Section, Tree, one_of
from fem_bioheat.errors import suggest

type Kind = Literal["script", "geo", "mesh", "step", "labels", "surfaces"]

SURFACES = (".stl", ".ply", ".vtp", ".obj")
# The module that reads each kind of mesh.
FORMATS = {".msh": "msh", ".inp": "abaqus", ".cdb": "ansys", ".xdmf": "xdmf", ".xmf": "xdmf"}
FORMATS |= dict.fromkeys((".vtu", ".pvtu", ".vtm", ".vtk", *SURFACES), "vtk")
# The module that reads each kind of image. A longer ending comes before one that it ends in.
IMAGES = {".nii": "nifti", ".nii.gz": "nifti", ".seg.nrrd": "nrrd", ".nrrd": "nrrd", ".mha": "metaimage"}
IMAGES |= {".vti": "vti", ".dcm": "dicom_seg"}
MARKUPS = (".mrk.json", ".fcsv")
_ENDINGS: dict[Kind, tuple[str, ...]] = {
    "surfaces": SURFACES,
    "mesh": tuple(ending for ending in FORMATS if ending not in SURFACES),
    "geo": (".geo",),
    "step": (".step", ".stp"),
    "labels": tuple(IMAGES),
}
# What to do with files of kinds that are not read.
_CONVERSIONS = {
    (".nhdr", ".mhd", ".mgz", ".hdr", ".img"): "Open it in 3D Slicer, and save it as .nrrd, .seg.nrrd or .nii.gz",
    MARKUPS: "It holds points. Give it as the key markups of a needle or an antenna",
    (".igs", ".iges", ".brep", ".x_t", ".sldprt"): "Export it from the CAD program as STEP",
    (".h5", ".hdf5"): "Give the .xdmf file that describes it",
    (".med", ".unv", ".bdf", ".nas", ".mesh", ".e", ".exo"): "Convert it to .msh or .vtu with Gmsh or meshio",
}
PARTS = ("tumours", "vessels", "needles", "antennas")
# What each kind takes besides its file, unit, axisymmetric and boundaries.
_KEYS: dict[Kind, tuple[str, ...]] = {
    "script": (),
    "geo": ("labels", "regions", "default_region"),
    "mesh": ("labels", "regions", "default_region", "tags"),
    "step": ("labels", "regions", *PARTS),
    "labels": ("labels", "default_region", *PARTS),
    "surfaces": ("default_region", *PARTS),
}


def kind_of_file(path: object) -> Kind | None:
    """The kind of geometry in a file, by its ending. None if it is of no kind that is read."""
    return next((kind for kind, endings in _ENDINGS.items() if str(path).lower().endswith(endings)), None)


def image_ending(path: object) -> str | None:
    """The ending of a file, as in IMAGES. None if it is no image that is read."""
    return next((ending for ending in IMAGES if str(path).lower().endswith(ending)), None)


def way_to_convert(path: object) -> str | None:
    """Advice on converting a file whose format is known but not read. None for any other file."""
    name = str(path).lower().removesuffix(".gz")
    return next((way for endings, way in _CONVERSIONS.items() if name.endswith(endings)), None)


def unread_format(path: object) -> str:
    """The message for a file whose format is not read. The caller puts the file's name before it."""
    endings = ", ".join(ending for endings in _ENDINGS.values() for ending in endings)
    return f"is of no format that is read. {way_to_convert(path) or f'Export it as one of {endings}'}."


def _kind(given: Tree) -> Kind | None:
    if given.get("script"):
        return "script"
    if given.get("masks"):
        return "labels"
    return "surfaces" if given.get("surfaces") else kind_of_file(given.get("file"))


def _script(given: Any) -> str | Path:
    return given if isinstance(given, str) and given.isidentifier() else existing_file(given)


def _labels(given: Any) -> dict[str, str]:
    if not isinstance(given, dict) or not given or not all(isinstance(name, str) and name for name in given.values()):
        raise ValueError('must give a region for each number or segment, as in { 1 = "liver", 2 = "tumour" }')
    return {str(int(label)) if is_number(label) else str(label): name for label, name in given.items()}


def is_number(label: object) -> bool:
    """Whether a key of geometry.labels is a number, and not a segment's name."""
    return str(label).removeprefix("-").isdecimal()


def _condition(given: Any) -> Formula:
    text = given.get("formula") if isinstance(given, dict) and len(given) == 1 else given
    if not isinstance(text, str) or not {"<", ">"} & set(text):
        raise ValueError('must be a condition on the position in metres, as in "z > 0.05 and x < 0"')
    if extra := (formula := Formula(text)).variables - set(PLACE):
        raise ValueError(f"depends on {min(extra)}, but may depend only on {', '.join(PLACE)}")
    return formula


class Geometry(Section):
    """The body's shape: a `script` with that script's own parameters, a `file`, closed `surfaces` or `masks`."""

    model_config = ConfigDict(extra="allow")

    script: Annotated[str | Path, PlainValidator(_script)] | None = None
    """A built-in organ or shape, or a .py file."""
    file: File | None = None
    """A mesh, a Gmsh .geo, a closed surface, a label map or a STEP file."""
    surfaces: dict[str, File] | None = None
    """A closed surface for each region."""
    masks: dict[str, File] | None = None
    """An image for each region, which is 0 outside it. All are on one grid."""
    unit: LengthUnit | None = None
    """The unit of the coordinates in the files, as in "mm"."""
    axisymmetric: Flag = False
    """Solves the r-z half plane of a body of revolution about z. An Abaqus or ANSYS file may say so itself."""
    labels: Annotated[dict[str, str], PlainValidator(_labels)] | None = None
    """The region of each number, as in { 1 = "liver" }, or of each named segment, as in { Liver = "liver" }."""
    tags: str | None = None
    """The array that holds the regions, where a VTK or XDMF file has several."""
    regions: Names | None = None
    """The sets or solids that are regions, where they overlap."""
    default_region: str | None = None
    """The region of cells that have none."""
    boundaries: dict[str, Annotated[Formula, PlainValidator(_condition)]] | None = None
    """Names outer faces by a condition on their position in metres, as in "z < 0"."""

    _folder: Path = PrivateAttr(default_factory=case_folder)

    @classmethod
    def rules(cls, given: Tree) -> Iterator[Mistake]:
        if mistakes := list(one_of(given, "script", "file", "surfaces", "masks")):
            yield from mistakes
        elif (kind := _kind(given)) is None:
            yield (("file",), unread_format(given["file"])) if "file" in given else ((), "is empty.")
        else:
            yield from cls._keys(given, kind)
            yield from cls._named_labels(given, kind)

    @classmethod
    def _named_labels(cls, given: Tree, kind: Kind) -> Iterator[Mistake]:
        may_name = kind == "script" or image_ending(given.get("file")) in (".seg.nrrd", ".nrrd", ".dcm")
        if isinstance(labels := given.get("labels"), dict) and not may_name:
            for label in (label for label in labels if not is_number(label)):
                yield ("labels",), f'has "{label}" where a number must be. Write as in {{ 1 = "liver" }}.'

    @classmethod
    def _keys(cls, given: Tree, kind: Kind) -> Iterator[Mistake]:
        if kind in ("geo", "mesh", "surfaces") and "unit" not in given:
            yield ("unit",), 'is missing. Say what the file\'s coordinates are in, as in unit = "mm".'
        own = PARTS if "masks" in given else _KEYS[kind]
        known = ["script", "file", "surfaces", "masks", "unit", "axisymmetric", "boundaries", *own]
        for key in (key for key in given if key not in known):
            if key in PARTS and kind != "script":
                yield (
                    (key,),
                    "cannot be placed in a Gmsh geometry or a finished mesh. Use surfaces, a label map or STEP.",
                )
            elif key in cls.model_fields:
                yield (key,), "does nothing for this kind of geometry. Remove it."
            elif kind != "script":
                yield (key,), f"is not a known key beside a file. {suggest(key, known)}"

    @property
    def kind(self) -> Kind:
        return _kind(dict(self)) or "script"

    @property
    def is_scripted(self) -> bool:
        """Whether a script builds it. Surfaces, label maps and STEP go through the built-in script "anatomy"."""
        return self.kind not in ("geo", "mesh")

    @property
    def label(self) -> str:
        """The geometry's name in messages."""
        if self.surfaces or self.masks:
            return "geometry.surfaces" if self.surfaces else "geometry.masks"
        return f"geometry.file ({self.file.name})" if self.file else f"geometry.script ({Path(str(self.script)).name})"

    @property
    def label_in_results(self) -> str:
        """The geometry's name in warnings, which results keep. A label map's file may be named after its patient."""
        return "geometry.file" if self.file and self.kind == "labels" else self.label
