"""Abaqus input files (.inp), flat or in parts and instances. Materials, loads and ties are not read."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from fem_bioheat import limits
from fem_bioheat.arrays import Floats, Indices
from fem_bioheat.case.files import decode
from fem_bioheat.errors import CaseError
from fem_bioheat.meshing import elements as forms
from fem_bioheat.meshing.elements import Elements, Form, places_of

_SOLIDS = {4: forms.TETRAHEDRON, 5: forms.PYRAMID, 6: forms.WEDGE, 8: forms.BRICK}
_SOLIDS |= {10: forms.TETRAHEDRON, 13: forms.PYRAMID, 15: forms.WEDGE, 20: forms.BRICK}
_SHEETS = {3: forms.TRIANGLE, 6: forms.TRIANGLE, 4: forms.QUADRILATERAL, 8: forms.QUADRILATERAL, 9: forms.QUADRILATERAL}
_FAMILIES = [
    (r"(?:DC|DCC|C|Q|AC)3D(\d+)", _SOLIDS),
    (r"(?:DC2D|DCC2D|DCAX|DCCAX|CPS|CPE|CAX|DS|S|M3D|SFM3D|R3D|STRI)(\d)", _SHEETS),
    (r"(?:DC1D|DCC1D|T2D|T3D)(\d)", {2: forms.LINE, 3: forms.LINE}),
]
# The corners of the faces S1, S2 and so on, by dimension and number of corners.
_FACES = {
    (2, 3): ["01", "12", "20"],
    (2, 4): ["01", "12", "23", "30"],
    (3, 4): ["012", "031", "132", "230"],
    (3, 5): ["0123", "041", "142", "243", "340"],
    (3, 6): ["012", "354", "0341", "1452", "2530"],
    (3, 8): ["0123", "4765", "0451", "1562", "2673", "3740"],
}
_SIDES = {2: forms.LINE, 3: forms.TRIANGLE, 4: forms.QUADRILATERAL}


@dataclass(frozen=True)
class _Card:
    keyword: str
    options: dict[str, str]
    text: str

    @property
    def rows(self) -> list[list[str]]:
        rows = (
            [cell.strip().strip('"') for cell in line.split(",")] for line in self.text.splitlines() if line.strip()
        )
        return [row if row[-1] else row[:-1] for row in rows]


@dataclass
class _Scope:
    """The whole model, or an instance. Sets are by their kind and their name in lower case."""

    nodes: list[tuple[Indices, Indices]] = field(default_factory=list)  # the file's numbers, and ours
    elements: list[tuple[Indices, Indices]] = field(default_factory=list)
    sets: dict[tuple[str, str], list[Indices]] = field(default_factory=lambda: defaultdict(list))

    def find(self, kind: str, numbers: Indices, gaps: bool = False) -> Indices:
        pairs = self.nodes if kind == "nset" else self.elements
        theirs, ours = (np.concat([numbers.ravel()[:0], *(pair[side] for pair in pairs)]) for side in (0, 1))
        numbers = numbers[np.isin(numbers, theirs)] if gaps else numbers
        return ours[places_of(theirs, numbers, "node" if kind == "nset" else "element")]


def read(path: Path) -> Elements:
    model, parts, cards = _Model(), {}, iter(_cards(_text(path)))
    for card in cards:
        if card.keyword == "part":
            parts[card.options["name"].lower()] = list(_until(cards, "endpart"))
        elif card.keyword == "instance":
            model.instance(card, [*parts[card.options["part"].lower()], *_until(cards, "endinstance")])
        else:
            model.take(card, model.scopes[""])
    for cards_of_part in parts.values() if len(model.scopes) == 1 else ():  # parts with no assembly
        model.instance(_Card("instance", {"name": str(len(model.scopes))}, ""), cards_of_part)
    return model.finished()


def _text(path: Path, depth: int = 0) -> str:
    def included(found: re.Match) -> str:
        other = path.parent / found[2].strip().strip('"').replace("\\", "/")
        if not other.is_file() or depth > 8:
            raise CaseError(f"includes {found[2].strip()}, which is not beside it or includes itself. Copy that too.")
        limits.require_mesh_size(other)
        return ("" if found[1].lower().startswith("*include") else found[1] + found[3]) + "\n" + _text(other, depth + 1)

    text = re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", decode(path.read_bytes()).replace("\r\n", "\n").replace("\r", "\n"))
    return re.sub(r"(?im)^[ \t]*(\*.*?),\s*input\s*=([^,\n]*)(.*)", included, text)


def _cards(text: str) -> Iterator[_Card]:
    for chunk in re.split(r"(?m)^[ \t]*\*", text)[1:]:
        head = re.match(r"(?:.*,[ \t]*\n(?=[ \t]*[A-Za-z]\w*[ \t]*=))*.*", chunk)
        assert head
        keyword, *options = (option.partition("=") for option in head[0].split(","))
        given = {key.strip().lower(): value.strip().strip('"') for key, _, value in options}
        yield _Card(keyword[0].replace(" ", "").lower(), given, chunk[head.end() :].rstrip("\x1a"))


def _until(cards: Iterator[_Card], keyword: str) -> Iterator[_Card]:
    for card in cards:
        if card.keyword == keyword:
            return
        yield card
    raise CaseError("is cut short. Copy or export it again.")


def _form(kind: str) -> tuple[Form, int] | None:
    for pattern, known in _FAMILIES:
        if (found := re.match(pattern, kind.upper())) and int(found[1]) in known:
            return known[int(found[1])], int(found[1])
    return None


class _Model:
    def __init__(self) -> None:
        self.mesh, self.scopes = Elements(np.empty((0, 3)), sets_may_nest=True), {"": _Scope()}
        self._names: dict[str, str] = {}  # as first spelled
        self._public: dict[tuple[str, str], list[Indices]] = defaultdict(list)
        self._materials: dict[tuple[str, str], list[Indices]] = defaultdict(list)

    def instance(self, card: _Card, cards: list[_Card]) -> None:
        scope, start = self.scopes.setdefault(card.options["name"].lower(), _Scope()), len(self.mesh.points)
        for own in cards:
            self.take(own, scope)
        points: Floats = self.mesh.points[start:]
        for row in (np.array([float(cell or 0) for cell in row]) for row in card.rows):
            if len(row) == 7:  # two points on an axis, and degrees about it
                turn = Rotation.from_rotvec(
                    (row[3:6] - row[:3]) / np.linalg.norm(row[3:6] - row[:3]) * row[6], degrees=True
                )
                points[:] = turn.apply(points - row[:3]) + row[:3]
            else:
                points[:, : len(row)] += row

    def take(self, card: _Card, scope: _Scope) -> None:
        if card.keyword in ("system", "ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy") and card.text.strip():
            raise CaseError(
                f"uses *{card.keyword.upper()}, which is not read. Export it with every node and element listed."
            )
        if card.keyword == "node":
            self._nodes(card, scope)
        elif card.keyword == "element":
            self._elements(card, scope)
        elif card.keyword in ("nset", "elset"):
            self._keep(card, scope, card.keyword, self._listed(card, scope))
        elif card.keyword == "surface" and "internal" not in card.options:
            self._surface(card, scope)
        elif card.keyword == "solidsection" and "material" in card.options:
            members = self._members("elset", card.options["elset"], scope)
            self._materials["elset", self._spelled(card.options["material"])].append(members)

    def _spelled(self, name: str) -> str:
        return self._names.setdefault(name.lower(), name)

    def _keep(self, card: _Card, scope: _Scope, kind: str, members: Indices) -> None:
        if name := card.options.get(kind):
            scope.sets[kind, name.lower()].append(members)
            if "internal" not in card.options and not name.startswith("_"):
                self._public[kind, self._spelled(name)].append(members)

    def _nodes(self, card: _Card, scope: _Scope) -> None:
        if card.options.get("system", "R").upper() != "R":
            raise CaseError("gives nodes in polar coordinates, which are not read. Export it in Cartesian ones.")
        rows = np.array(
            [[float(cell.lower().replace("d", "e") or 0) for cell in [*row, "", ""][:4]] for row in card.rows]
        )
        rows, start = rows.reshape(-1, 4), len(self.mesh.points)
        scope.nodes.append((rows[:, 0].astype(np.int64), start + np.arange(len(rows))))
        self.mesh.points = np.concat([self.mesh.points, rows[:, 1:]])
        self._keep(card, scope, "nset", scope.nodes[-1][1])

    def _elements(self, card: _Card, scope: _Scope) -> None:
        if (found := _form(kind := card.options["type"])) is None:
            raise CaseError(f"has elements of type {kind}, which is not read. Remove them, or change it to a solid.")
        (form, width), entries = found, np.array(card.text.replace(",", " ").split(), dtype=np.int64)
        if len(entries) % (width + 1):
            raise CaseError(f"has an element of type {kind} that does not have {width} nodes. Is it cut short?")
        rows = entries.reshape(-1, width + 1)
        nodes = scope.find("nset", rows[:, [1, 3, 2]] if form is forms.LINE and width == 3 else rows[:, 1:])
        scope.elements.append((rows[:, 0], self.mesh.add(form, nodes)))
        self._keep(card, scope, "elset", scope.elements[-1][1])

    def _listed(self, card: _Card, scope: _Scope) -> Indices:
        scope, kind = (
            self.scopes[card.options["instance"].lower()] if "instance" in card.options else scope,
            card.keyword,
        )
        if kind == "nset" and "elset" in card.options:
            return self._corners(self._members("elset", card.options["elset"], scope))
        if "generate" in card.options:
            spans = [range(int(row[0]), int(row[1]) + 1, int([*row, "1"][2])) for row in card.rows]
            limits.require_cells(sum(map(len, spans)) // 10)
            return scope.find(kind, np.concat([np.arange(s.start, s.stop, s.step) for s in spans]), gaps=True)
        cells = [cell for row in card.rows for cell in row if cell]
        numbered = scope.find(kind, np.array([cell for cell in cells if cell.isdecimal()], dtype=np.int64))
        return np.concat([numbered, *(self._members(kind, cell, scope) for cell in cells if not cell.isdecimal())])

    def _members(self, kind: str, name: str, scope: _Scope) -> Indices:
        """Of a set or of one number, which may come after the name of an instance."""
        instance, dot, rest = name.lower().partition(".")
        scope, name = (self.scopes[instance], rest) if dot and instance in self.scopes else (scope, name.lower())
        if name.isdecimal():
            return scope.find(kind, np.array([int(name)]))
        if (kind, name) not in scope.sets:
            raise ValueError(f"the set {name} is used but not defined")
        return np.concat(scope.sets[kind, name])

    def _corners(self, members: Indices) -> Indices:
        return np.concat([block.corners[np.isin(block.numbers, members)].ravel() for block in self.mesh.blocks])

    def _surface(self, card: _Card, scope: _Scope) -> None:
        name, kind = self._spelled(card.options["name"]), card.options.get("type", "element").lower()
        sides = defaultdict(list)
        for first, *rest in card.rows if kind in ("element", "node") else ():
            sides[rest[0].upper() if rest and kind == "element" else ""].append(
                self._members("nset" if kind == "node" else "elset", first, scope)
            )
        for side, members in ((side, np.concat(parts)) for side, parts in sides.items()):
            if kind == "node" or not side:
                self._public["nset", name].append(members if kind == "node" else self._corners(members))
            elif re.fullmatch(r"S\d", side):
                for block in [block for block in self.mesh.blocks if np.isin(block.numbers, members).any()]:
                    face = [int(corner) for corner in _FACES[block.form.dim, block.form.corners][int(side[1]) - 1]]
                    corners = block.corners[np.isin(block.numbers, members)][:, face]
                    self._public["elset", name].append(self.mesh.add(_SIDES[len(face)], corners))
            else:  # a side of a shell
                self._public["elset", name].append(members)

    def finished(self) -> Elements:
        for (kind, name), parts in [*self._public.items(), *self._materials.items()]:
            if kind == "elset":
                self.mesh.name(name, np.concat(parts))
            else:
                self.mesh.node_sets[name] = np.concat(parts)
        return self.mesh
