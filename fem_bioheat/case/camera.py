"""A thermal camera: where it stands, and where a point of the body falls in its image."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from fem_bioheat.arrays import Floats
from fem_bioheat.case import units
from fem_bioheat.case.fields import Direction, Flag, Length, Point3, Temperature, number
from fem_bioheat.case.matrices import LEAST_SIDE
from fem_bioheat.case.section import Mistake, Section, Tree
from fem_bioheat.case.units import TEMPERATURE, Kind

type Shape = tuple[int, int]  # of an image: its rows and its columns

CAMERA = "estimate.camera."  # how the paths of a measuring camera's numbers start
OFFSET = CAMERA + "offset"


def _angle(low: float, high: float) -> PlainValidator:
    def read(given: Any) -> float:
        if not low <= round(math.degrees(angle := units.read(given, Kind("an angle", "rad"))), 9) <= high:
            raise ValueError(f'must be from "{low:g} deg" to "{high:g} deg". A bare number is in radians')
        return angle

    return PlainValidator(read)


def _size(given: Any) -> tuple[int, ...]:
    if (
        not isinstance(given, list | tuple)
        or len(given) != 2
        or any(type(n) is not int or n < LEAST_SIDE for n in given)
    ):
        raise ValueError(f"must be the numbers of columns and of rows, {LEAST_SIDE} or more, as in [640, 480]")
    return tuple(given)


def scale_of(unit: str) -> tuple[float, float]:
    """The factor and the offset that take an image's numbers to °C, from a unit such as "°F" or "0.01 K"."""
    step, name = units.split(unit) if unit.strip()[:1] in set("0123456789.") else (1.0, unit)
    if not name.strip() or step <= 0:
        raise ValueError('must be a unit of temperature, such as "K", or a step of one, such as "0.01 K"')
    factor, offset = units.conversion(name, TEMPERATURE)
    return step * factor, offset


def _unit(given: Any) -> str:
    scale_of(given if isinstance(given, str) else "")
    return given


class Camera(Section):
    """The keys that every thermal camera has. Pixels are counted from 0 at the top left, as (column, row)."""

    direction: Direction
    """The direction in which the camera looks."""
    up: Direction
    """The direction that is upward in the image."""
    centre: Point3
    """A point that is seen in the middle of the image."""
    pixel: Length
    """The width of a pixel, as a length at `centre`."""
    distance: Length | None = None
    """From the lens to `centre`, for perspective. By default the lines of sight are parallel."""
    roll: Annotated[float, _angle(-180, 180)] = 0.0
    """How far the camera is turned from `up`, clockwise as seen from behind it."""
    offset: Annotated[float, number(Kind("a difference of temperature", "K"))] = 0.0
    """What the camera adds to every temperature."""

    def conflicts(self) -> Iterator[Mistake]:
        if np.linalg.norm(np.cross(_unit_vector(self.direction), _unit_vector(self.up))) < 1e-3:
            yield ("up",), "lies along direction. Give one that is across it."

    @property
    def axes(self) -> Floats:
        """Rows of unit vectors: to the right in the image, down it, and along the line of sight."""
        ahead = _unit_vector(self.direction)
        right = _unit_vector(np.cross(ahead, self.up))
        right = math.cos(self.roll) * right + math.sin(self.roll) * np.cross(ahead, right)
        return np.array([right, np.cross(ahead, right), ahead])

    def shrinkage(self, depths: Floats) -> Floats:
        """How many times smaller a thing looks at these depths beyond `centre` than it would there."""
        return 1 + depths / (self.distance or math.inf)

    def project(self, points: Floats, shape: Shape) -> tuple[Floats, Floats]:
        """The (column, row) of each point in an image, and its depth beyond `centre`."""
        own = (points - self.centre) @ self.axes.T
        widths = self.pixel * np.maximum(self.shrinkage(own[..., 2:]), 1e-9)
        return own[..., :2] / widths + (np.array(shape[::-1]) - 1) / 2, own[..., 2]

    def unproject(self, pixels: Floats, depths: Floats, shape: Shape) -> Floats:
        """The points that are seen at some (column, row), at given depths."""
        across = (pixels - (np.array(shape[::-1]) - 1) / 2) * self.pixel * self.shrinkage(depths)[:, None]
        return np.column_stack([across, depths]) @ self.axes + self.centre

    def lines_of_sight(self, points: Floats) -> Floats:
        """The unit vector from the lens toward each point."""
        return _unit_vector(self.axes[2] + (points - self.centre) / (self.distance or math.inf))


def _unit_vector(vectors: Any) -> Floats:
    return np.asarray(vectors) / np.linalg.norm(vectors, axis=-1, keepdims=True)


class SimulatedCamera(Camera):
    """A thermal camera whose image a run writes."""

    size: Annotated[tuple[int, ...], PlainValidator(_size)] | None = None
    """The numbers of columns and of rows. By default the image holds the whole body."""
    room: Temperature = 20.0
    """The temperature of the background."""


class MeasuringCamera(Camera):
    """The thermal camera that took the images of an estimate."""

    unit: Annotated[str, PlainValidator(_unit)] | None = None
    """What the image's numbers count, such as "°F" or "0.01 K". By default what the file says, or else °C."""
    max_angle: Annotated[float, _angle(5, 90)] = math.radians(55)
    """Skin that is turned further than this from the camera reads low, and is left out. By default 55 degrees."""
    outline: Flag = True
    """Whether to look for the room in the image, and to check the body's outline against it."""


def measuring_camera(tree: Tree) -> MeasuringCamera | None:
    """The camera under [estimate] in a case as it was typed, if it has one."""
    table = tree.get("estimate")
    return MeasuringCamera.model_validate(table["camera"]) if isinstance(table, dict) and "camera" in table else None
