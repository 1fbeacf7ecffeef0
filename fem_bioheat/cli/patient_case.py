"""A first case for a patient's label map, as `fem-bioheat new --from FILE` writes it."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from fem_bioheat.case import library
from fem_bioheat.case.geometry import image_ending
from fem_bioheat.case.units import MM
from fem_bioheat.errors import CaseError, blamed_on
from fem_bioheat.meshing.anatomy.first_needle import first_needle
from fem_bioheat.meshing.anatomy.label_map import LabelMap, of_masks, segments_of
from fem_bioheat.meshing.formats.image import Image

STAND_IN = "muscle"  # for a tissue whose name suggests no preset
WATTS_PER_MM = 0.7  # of bare metal: a stand-in, at which a cooled needle stays just short of boiling liver
TUMOUR = r"tumou?r|lesion|metasta|carcinoma|nodule|\b(hcc|gtv|mass)\b"
# Words for which the library has another name. The first that matches is taken.
_SYNONYMS = {
    r"vein|vena|venous|arter|aort|vessel|portal|\bivc\b": "vein",
    r"\bribs?\b|vertebra|spine|bone|sternum|sacrum|femur|skull|scapula": "cortical-bone",
    r"colon": "large-intestine",
    r"duodenum|small bowel": "small-intestine",
}
_RESERVED = ("needle", "needle_shaft", "surface", "cavities")
_ABLATION = """
[boundaries.needle]  # cooled from inside
convection = {{ h = 3000, temperature = 10 }}

[sources.generator]  # a starting point, and no advice on a dose
kind = "rf"
electrodes = ["needle"]
ground = ["surface"]
power = "{watts:g} W"
on = [[0, "12 min"]]

[time]
duration = "15 min"  # the lesion goes on growing as the tissue cools
initial = 37"""


def case_for(source: Path, folder: Path) -> tuple[str, list[str]]:
    """The text of a case in `folder` for a label map, or for a folder of masks; and what the user must check in it."""
    label_map, geometry, doubts = _masks(source, folder) if source.is_dir() else _labels(source, folder)
    presets = {region: suggested_preset(region) for region in label_map.regions}
    tumours = [region for region, preset in presets.items() if str(preset).endswith("tumour")]
    needle = first_needle(label_map, tumours, [region for region, preset in presets.items() if preset == "vein"])
    if "liver-tumour" in presets.values() and "liver" not in presets.values():
        doubts.append("The tumours have the preset liver-tumour, though no region is named liver. Check their values.")
    lines = ["# The presets are suggested by the regions' names. Check each: `fem-bioheat tissues` lists them."]
    lines += ["format = 1", 'title = "A case from a label map"', "", tomli_w.dumps({"geometry": geometry})]
    if needle:
        lines += ['[geometry.needles.needle]  # or from 3D Slicer, as in markups = "needle.mrk.json"']
        lines += [f"{key} = {_typed(value)}" for key, value in needle.items()] + [""]
        doubts.append("The needle's path knows nothing of ribs or organs outside the label map. Set your own.")
        doubts.append("sources.generator.power and the time of heating are stand-ins, and no advice. Set your own.")
    else:
        doubts.append("No needle was found to fit in the body, so the case has no treatment. Add one.")
    for region, preset in presets.items():
        lines += [f"[tissues.{region}]", *_tissue(region, preset, bool(needle), doubts), ""]
    lines += ["[boundaries.surface]", "temperature = 37"]
    lines += [_ABLATION.format(watts=round(WATTS_PER_MM * needle["active_length"] / MM))] if needle else []
    return "\n".join([*lines, ""]), doubts


def suggested_preset(name: str) -> str | None:
    """The preset that a structure's name suggests, if any."""
    words = " ".join(re.findall(r"[^\W\d_]+", name.lower()))
    if re.search(TUMOUR, words):
        return "breast-tumour" if "breast" in words else "liver-tumour"
    synonyms = (preset for pattern, preset in _SYNONYMS.items() if re.search(pattern, words))
    longest_first = sorted(library.names(), key=len, reverse=True)
    named = (preset for preset in longest_first if re.search(rf"\b{preset.replace('-', ' ')}s?\b", words))
    return next(synonyms, None) or next(named, None)


def _tissue(region: str, preset: str | None, conducts: bool, doubts: list[str]) -> Iterator[str]:
    if preset is None:
        doubts.append(f"tissues.{region} has {STAND_IN} as a stand-in, since its name suggests no preset. Choose one.")
    yield f'preset = "{preset}"' if preset else f'preset = "{STAND_IN}"  # a stand-in: choose the right one'
    if str(preset).endswith("tumour"):
        yield "tumour = true"
    if conducts and preset and "electrical_conductivity" not in library.preset(preset):
        doubts.append(f"tissues.{region}.electrical_conductivity is a stand-in, since its preset has none. Give one.")
        yield "electrical_conductivity = 0.3  # a stand-in, in S/m: the preset has none"


def _labels(source: Path, folder: Path) -> tuple[LabelMap, dict[str, Any], list[str]]:
    with blamed_on(str(source)):
        image, unit, doubts = _read(source)
        if not (segments := segments_of(image)):
            raise CaseError("is empty. Give a label map with a segment in it.")
        lone = suggested_preset(source.name) if len(segments) == 1 else None
        keys = {s.name or str(s.label): s.name or lone or f"label {s.label}" for s in segments}
        labels = dict(zip(keys, _region_names(list(keys.values())), strict=True))
        return LabelMap.of(image, labels, ""), {"file": _relative(source, folder), **unit, "labels": labels}, doubts


def _masks(source: Path, folder: Path) -> tuple[LabelMap, dict[str, Any], list[str]]:
    files, unit, doubts = [], {}, []  # type: ignore[var-annotated]
    for path in sorted(path for path in source.iterdir() if image_ending(path) and not path.name.startswith(".")):
        with blamed_on(str(path)):
            image, own_unit, own_doubts = _read(path)
        if image.values.any():
            files, unit, doubts = [*files, path], unit or own_unit, doubts or own_doubts
    if not files:
        raise CaseError(f"{source} holds no mask with a voxel in it. Give a label map, or a folder of masks.")
    stems = [path.name[: -len(str(image_ending(path)))] for path in files]
    masks = dict(zip(_region_names(stems), files, strict=True))
    geometry = {**unit, "masks": {region: _relative(path, folder) for region, path in masks.items()}}
    return of_masks(masks, MM if unit else None), geometry, doubts


def _read(path: Path) -> tuple[Image, dict[str, str], list[str]]:
    """A label map, the key `unit` if it needs one, and a doubt about that."""
    try:
        return Image.read(path, None).as_labels(), {}, []
    except CaseError:  # if it is not for want of a unit, the same error comes again
        image = Image.read(path, MM).as_labels()
    return image, {"unit": "mm"}, ['geometry.unit = "mm" is assumed, since the file states no unit. Check it.']


def _region_names(names: list[str]) -> list[str]:
    """Distinct names that TOML takes without quotes."""
    taken = list(_RESERVED)
    for name in names:
        name = "_".join(re.findall(r"[a-z0-9]+", name.lower())) or "region"
        taken.append(
            next(new for new in (name, *(f"{name}_{n}" for n in range(2, len(taken) + 3))) if new not in taken)
        )
    return taken[len(_RESERVED) :]


def _relative(path: Path, folder: Path) -> str:
    return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()


def _typed(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"[{', '.join(map(_typed, value))}]"
    return f'"{value}"' if isinstance(value, str) else f'"{value / MM:z.1f} mm"'
