"""The tables that the command `tissues` prints."""

from fem_bioheat.case import Tissue, library
from fem_bioheat.case.display import as_words, unit_of
from fem_bioheat.case.section import dotted
from fem_bioheat.cli.console import print_table
from fem_bioheat.errors import CaseError

_COLUMNS = ("density", "specific_heat", "conductivity", "perfusion", "metabolism", "electrical_conductivity")
_GROUPS = {"attenuation": "acoustic", "optical_absorption": "optical"} | {
    key: key for key in ("microwave", "damage", "flow")
}


def show_all() -> None:
    """Prints a row for each preset of the library."""
    rows = [["", *(unit_of(key) for key in _COLUMNS)]]
    for name in library.names():
        tissue = Tissue(preset=name)
        figures = (f"{value:.4g}" if (value := getattr(tissue, key)) else "-" for key in _COLUMNS)
        rows.append([name, *figures, " ".join(word for key, word in _GROUPS.items() if getattr(tissue, key))])
    print_table(rows, header=["preset", "ρ", "c", "k", "ω", "metabolism", "σ (RF)", "also"])
    print('\nUse one with preset = "NAME". `fem-bioheat tissues NAME` shows its values with their sources.')


def show_one(given: str) -> None:
    """Prints one preset's values, each with its source."""
    try:
        name = library.find(given)
    except ValueError as error:
        raise CaseError(f'"{given}" {error}') from None
    rows = []
    for entry in library.entries(name):
        unit = "" if isinstance(entry.value, str | bool) else f" {unit_of(('tissues', name, *entry.key))}"
        caveat = " (unconfirmed)" if entry.is_unconfirmed else ""
        rows.append((dotted(entry.key), as_words(entry.value) + unit.rstrip(), entry.source + caveat))
    print_table(rows, title=f'preset = "{name}"')
