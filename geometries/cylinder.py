"""A cylinder about the z axis, centred on the origin.

Region: tissue. Boundaries: side, top, bottom.
"""

from fem_bioheat.case.fields import Length
from fem_bioheat.case.units import MM
from fem_bioheat.meshing.parts import Needle, Tumour, Vessel, place_parts
from fem_bioheat.meshing.scene import Scene
from fem_bioheat.meshing.scripts import Shape


class Parameters(Shape):
    radius: Length = 50 * MM
    height: Length = 100 * MM
    tumours: dict[str, Tumour] = {}
    vessels: dict[str, Vessel] = {}
    needles: dict[str, Needle] = {}


def build(p: Parameters, scene: Scene) -> None:
    top = p.height / 2
    scene.body("tissue", scene.solids.cylinder((0, 0, -top), (0, 0, top), p.radius))
    scene.name_outside(top=lambda f: f.lies_at("z", top), bottom=lambda f: f.lies_at("z", -top), side=lambda _: True)
    scene.sizes.everywhere(min(p.radius, p.height) * (0.4 if p.needles else 0.2))
    place_parts(scene, tumours=p.tumours, vessels=p.vessels, needles=p.needles)


if __name__ == "__main__":
    from fem_bioheat.cli import mesh_script

    mesh_script(__file__)
