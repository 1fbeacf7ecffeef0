"""Writes the synthetic patient of the examples and benchmarks, as 3D Slicer would save one. It is of no real person.

Positions here are RAS, in millimetres. The veins are seeded random trees whose radii follow Murray's law.
The follow-up zone is a drawn ellipsoid, to try `fem-bioheat compare` on. It is no measurement, and validates nothing.
"""

from collections.abc import Iterator
from pathlib import Path

import nrrd
import numpy as np
from scipy import ndimage

from fem_bioheat.meshing.formats.markups import Pair, as_json

FOLDER = Path(__file__).resolve().parents[1] / "examples" / "data"
SPACING, LOW, SHAPE = np.array([0.9, 0.9, 2.5]), np.array([-110.0, -85, -90]), (250, 190, 72)
PLACES = LOW + SPACING * np.moveaxis(np.indices(SHAPE), 0, -1)
TUMOUR, ENTRY = np.array([58.0, 12, 14]), np.array([120.0, 60, 14])
LOBES = [((35, -5, 0), (68, 70, 76)), ((-35, 22, 22), (66, 40, 34))]  # the centre and the half axes of each
KIDNEY_BED = (8, -62, -58), (48, 44, 50)
# For each tree: its root, the way that it grows, and its radius there.
TREES = {"Portal vein": ((5, 0, -48), (0.3, 0.1, 1), 5.5), "Hepatic vein": ((15, -38, 58), (0.3, 0.8, -0.7), 5.5)}
THINNEST, SEED = 1.5, 3


def depth_in(centre: tuple | np.ndarray, axes: tuple) -> np.ndarray:
    """About how far each voxel is inside an ellipsoid."""
    return (1 - np.linalg.norm((PLACES - centre) / axes, axis=-1)) * min(axes)


def liver() -> np.ndarray:
    """The depth under the capsule of two lobes that blend, less a hollow."""
    lobes = 6 * np.logaddexp(*(depth_in(*lobe) / 6 for lobe in LOBES))
    return -5 * np.logaddexp(-lobes / 5, depth_in(*KIDNEY_BED) / 5)


def branches(start: np.ndarray, along: np.ndarray, radius: float, depth: np.ndarray, random) -> Iterator[tuple]:
    """The start, end and radius of a vessel and of all that it feeds. Each stays in the liver, and off the tumour."""
    for _ in range(30):
        heading = along / np.linalg.norm(along) + random.normal(0, 0.45, 3)
        end = start + (10 + 4.5 * radius) * heading / np.linalg.norm(heading)
        room = ndimage.map_coordinates(depth, ((end - LOW) / SPACING)[:, None], order=0)[0]
        if room > 8 and np.linalg.norm(np.linspace(start, end, 20) - TUMOUR, axis=1).min() > 13 + radius:
            yield start, end, radius
            share, side = random.uniform(0.35, 0.65), np.cross(end - start, random.normal(size=3))
            for flow, sign in (share, 1), (1 - share, -1):
                if (thinner := radius * flow ** (1 / 3)) > THINNEST:
                    turned = heading / np.linalg.norm(heading) + 0.7 * sign * side / np.linalg.norm(side)
                    yield from branches(end, turned, thinner, depth, random)
            return


def tube(start: np.ndarray, end: np.ndarray, radius: float) -> np.ndarray:
    along, offsets = end - start, PLACES - start
    shares = (offsets @ along / (along @ along)).clip(0, 1)
    return np.linalg.norm(offsets - shares[..., None] * along, axis=-1) < radius


def save(name: str, labels: np.ndarray, segments: list[str]) -> None:
    to_lps = np.array([-1, -1, 1])
    header = {"space": "left-posterior-superior", "space directions": np.diag(to_lps * SPACING)}
    header |= {"space origin": to_lps * LOW, "kinds": ["domain"] * 3, "encoding": "gzip"}
    for index, segment in enumerate(segments):
        fields = {"ID": f"Segment_{index + 1}", "Name": segment, "LabelValue": index + 1, "Layer": 0}
        header |= {f"Segment{index}_{key}": str(value) for key, value in fields.items()}
    nrrd.write(str(FOLDER / name), labels.astype(np.uint8), header)


def main() -> None:
    depth, random = liver(), np.random.default_rng(SEED)
    labels = (depth > 0).astype(np.uint8)
    for label, (root, along, radius) in enumerate(TREES.values(), 3):
        for branch in branches(np.array(root, dtype=float), np.array(along), radius, depth, random):
            labels[tube(*branch) & (labels == 1)] = label
    labels[depth_in(TUMOUR, (7, 6, 6)) > 0] = 2
    save("patient.seg.nrrd", labels, ["Liver", "Tumor", *TREES])
    along = (ENTRY - TUMOUR) / np.linalg.norm(ENTRY - TUMOUR)
    line = Pair(np.array([TUMOUR - 15 * along, ENTRY]).round(1) / 1000, "RAS")
    (FOLDER / "needle.mrk.json").write_text(as_json({"needle": line}), encoding="utf-8")
    offsets = PLACES - TUMOUR - [1, -1, 1]
    lengthwise = offsets @ along
    across = np.linalg.norm(offsets - lengthwise[..., None] * along, axis=-1)
    save("follow-up.seg.nrrd", (np.hypot(lengthwise / 17, across / 10) < 1) & (labels < 3), ["Ablation zone"])


if __name__ == "__main__":
    main()
