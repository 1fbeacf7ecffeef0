"""A tissue's values from a row of a spreadsheet, such as the IT'IS database."""

import math
from collections.abc import Iterator
from functools import cached_property

from fem_bioheat.case.fields import File
from fem_bioheat.case.section import Mistake, Section
from fem_bioheat.case.sheets import plain, read_named_rows
from fem_bioheat.errors import suggest

# IT'IS's "LF Electrical Conductivity" is left out on purpose: at RF it is far higher.
_HEADINGS = {
    "density": ("density", "mass_density"),
    "specific_heat": ("specific_heat", "heat_capacity", "specific_heat_capacity"),
    "conductivity": ("conductivity", "thermal_conductivity"),
    "perfusion": ("perfusion", "perfusion_rate", "blood_perfusion", "heat_transfer_rate"),
    "metabolism": ("metabolism", "metabolic_heat", "heat_generation_rate"),
    "electrical_conductivity": ("electrical_conductivity",),
    "sound_speed": ("sound_speed", "speed_of_sound", "tissue_speed_of_sound"),
    "attenuation": ("attenuation", "attenuation_constant_α0"),
    "attenuation_exponent": ("attenuation_exponent", "attenuation_constant_b"),
    "optical_absorption": ("optical_absorption",),
    "reduced_scattering": ("reduced_scattering",),
}
_KEYS = {heading: key for key, headings in _HEADINGS.items() for heading in headings}
_MAY_BE_ZERO = ("perfusion", "metabolism", "attenuation", "optical_absorption")  # elsewhere 0 stands for unknown


class Properties(Section):
    """A row of a table whose first column names the tissues."""

    file: File
    """A CSV or .xlsx table."""
    row: str
    """The tissue's name in it."""

    @cached_property
    def values(self) -> dict[str, str]:
        """As a case file would give them. Raises ValueError."""
        names, columns = read_named_rows(self.file)
        places = [place for place, name in enumerate(names) if plain(name) == plain(self.row)]
        if len(places) != 1:
            way = "Keep one." if places else suggest(self.row, names)
            raise ValueError(f'has {len(places) or "no"} rows named "{self.row}". {way[:300]}')
        known = [(_KEYS[column.name], column) for column in columns if column.name in _KEYS]
        if not known:
            raise ValueError(f"has no column of a tissue's values. Head them as in {', '.join(_HEADINGS)}")
        if len(dict(known)) < len(known):
            raise ValueError("has two columns for the same value. Keep one")
        cells = ((key, float(column.values[places[0]]), column.unit) for key, column in known)
        return {
            key: f"{value!r} {unit}".strip()
            for key, value, unit in cells
            if not math.isnan(value) and (value or key in _MAY_BE_ZERO)
        }

    def conflicts(self) -> Iterator[Mistake]:
        try:
            self.values  # noqa: B018 (reading is the check)
        except ValueError as error:
            yield ("file",), f"({self.file.name}) {error}{'.' * (str(error)[-1] not in '.?')}"
