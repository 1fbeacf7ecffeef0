"""Where the applicators of a result have been, as its summary tells."""

from typing import Any

type Applicator = dict[str, Any]  # as in `MeshInfo`


def placements(summary: dict[str, Any]) -> dict[str, Applicator]:
    """Each place that an applicator has had, in order. In a treatment it is named after the first step there."""
    found: dict[str, Applicator] = {}
    for step in summary.get("steps", ()):
        for number, run in enumerate(step["runs"], 1):
            when = step["name"] + (f", dwell {number}" if len(step["runs"]) > 1 else "")
            for name, own in run["applicators"].items():
                if not any(own["path"] == other["path"] for other in found.values()):
                    label = f"{name}, {when}"
                    found[f"{label} ({len(found) + 1})" if label in found else label] = own
    return found or summary["applicators"]
