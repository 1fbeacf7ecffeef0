"""The case with every default filled in, as a results folder keeps it in case.toml and values.csv."""

from pathlib import Path

import tomli_w

from fem_bioheat.case import Case
from fem_bioheat.case.section import Tree, as_resolved, leaves
from fem_bioheat.case.stages import changes_of
from fem_bioheat.case.steps import with_files
from fem_bioheat.meshing import cache, scripts
from fem_bioheat.results.csv_files import write_rows
from fem_bioheat.results.folder import Folder
from fem_bioheat.results.inputs import with_inputs_in
from fem_bioheat.results.provenance import provenance
from fem_bioheat.results.writing import write_atomically


def resolved(case: Case) -> Tree:
    """The case as a tree of plain values, with the defaults of its script and the values of its presets written out."""
    tree = as_resolved(case) | {"geometry": scripts.resolved(case.geometry)}
    for tissue in tree["tissues"].values():
        for source in ("preset", "properties"):  # its values are filled in, and a later one must not add to them
            tissue.pop(source, None)
    for name in case.inclusions:
        for table in ("damage", "injury", "stasis"):  # it takes its host's, whatever its preset has
            tree["tissues"][name].pop(table, None)
    if case.steps:
        del tree["time"]["duration"]
        changes = ({"set": with_files(changes_of(case, step))} if step.set else {} for step in case.steps)
        kept = ({key: value for key, value in step.items() if value} for step in tree["steps"])
        tree["steps"] = tuple(step | own for step, own in zip(kept, changes, strict=True))
    return tree


def write_case(folder: Folder, case: Case, studies: Tree, given: Case | None = None) -> None:
    """Writes values.csv and case.toml, and copies the input files that stand alone. Only rank 0 calls it.

    `studies` has the tables of studies to add. `given` is the case before the solver filled in its defaults.
    """
    write_rows(folder.path / "values.csv", provenance(given or case, resolved(case)))
    tree = resolved(case) | studies
    files = {value for _, value in leaves(tree) if isinstance(value, Path) and value.is_file()}
    files.discard(case.output.image)  # a scan may identify its patient
    portable = {file for file in files if file.suffix != ".py" and not cache.reads_other_files(file)}
    write_atomically(folder.path / "case.toml", tomli_w.dumps(with_inputs_in(folder.path, tree, portable)))
