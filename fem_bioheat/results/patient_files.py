"""Copies of a patient's images and markups for a results folder, without what could identify the patient.

A copy is written anew from the voxels or the points, and is named after its key in the case.
"""

import hashlib
import json
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from fem_bioheat.case.geometry import MARKUPS, image_ending
from fem_bioheat.case.section import Key
from fem_bioheat.case.units import MM
from fem_bioheat.results.writing import write_atomically

ORIGINALS = ".originals.json"  # beside the copies: the digest of each one's original, by its own


def neutral_name(key: Key, source: Path) -> str | None:
    """The name for the copy of an image or of markups. None for any other file."""
    ending = ".mrk.json" if source.name.lower().endswith(MARKUPS) else image_ending(source)
    if ending is None or (ending == ".vti" and key[0] == "sources"):  # a computed field, which may have many arrays
        return None
    return re.sub(r"[^\w-]", "_", "-".join(map(str, key)))[:100] + (".nii.gz" if ending == ".nii" else ending)


def write_copy(source: Path, target: Path, names: Collection[str]) -> None:
    """Writes the voxels or points of a file. Of its segments' names, it keeps those in `names`, which the case has."""
    from fem_bioheat.meshing.formats import markups
    from fem_bioheat.meshing.formats.image import Image

    if target.name.endswith(".mrk.json"):
        pairs = {f"pair {number}": pair for number, pair in enumerate(markups.read_pairs(source), 1)}
        target.write_text(markups.as_json(pairs), encoding="utf-8")
    elif target.name.endswith(".nii.gz"):
        from fem_bioheat.meshing.formats.nifti import copy_without_text

        Image.read(source, MM)  # for its errors
        copy_without_text(source, target)
    else:
        image = Image.read(source, MM)  # any unit will do, since a copy keeps the file's own numbers
        segments = (s if s.name in names else s._replace(name=f"unnamed {n}") for n, s in enumerate(image.segments, 1))
        replace(image, segments=tuple(segments)).save(target)


def digest_of(path: Path) -> str:
    """A digest of a file's content. An unchanged copy has that of its original, so either resumes the other's run."""
    own = _own_digest(path)
    return _originals(path.parent).get(own, own)


def note_original(copy: Path, source: Path) -> None:
    """Records, for `digest_of`, which file a copy stands for."""
    originals = _originals(copy.parent) | {_own_digest(copy): digest_of(source)}
    write_atomically(copy.parent / ORIGINALS, json.dumps(originals))


def _own_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def _originals(folder: Path) -> dict[str, str]:
    try:
        return dict(json.loads((folder / ORIGINALS).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
