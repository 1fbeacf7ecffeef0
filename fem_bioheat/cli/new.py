"""The commands that start a case: `new` and `examples`."""

import re
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from fem_bioheat.cli.options import Force, Output, app, prepare_to_write
from fem_bioheat.errors import CaseError, suggest


@app.command(sort_key=4)
def new(
    name: Annotated[str, Parameter(help="The example to start from, or the .toml file to write.")] = "liver-rf",
    /,
    *,
    example: Annotated[
        str, Parameter(name="--from", help="The example, where NAME is a file; or a label map, or a folder of masks.")
    ] = "liver-rf",
    output: Annotated[Output, Parameter(help="The file, where NAME is an example. By default NAME.toml.")] = None,
    force: Force = False,
) -> None:
    """Write a commented example to edit, or a first case for a patient's label map."""
    from fem_bioheat.case import files
    from fem_bioheat.case.geometry import image_ending, way_to_convert

    is_file = Path(example).exists() or image_ending(example) or way_to_convert(example)
    if is_file and example not in files.examples():
        stem = "patient" if name == "liver-rf" else name.removesuffix(".toml")
        target = output or Path(f"{stem}.toml")
        _new_for_patient(Path(example), target / f"{stem}.toml" if target.is_dir() else target, force)
        return
    if not name.endswith(".toml"):
        example = name
    if example not in files.examples():
        raise CaseError(f'"{example}" is not an example or a .toml file. {suggest(example, files.examples())}')
    target = output or Path(name if name.endswith(".toml") else f"{name}.toml")
    target = target / f"{example}.toml" if target.is_dir() else target
    prepare_to_write(target, force)
    copies = _copy_data(files.examples()[example], target.parent)
    target.write_bytes(files.examples()[example].read_bytes())
    print(f"Wrote {', '.join(map(str, [target, *copies]))}. Edit the case, then: fem-bioheat run {target}")


def _copy_data(example: Path, folder: Path) -> list[Path]:
    """Copies the files that an example names. It never replaces one, since that may be the user's own."""
    names = dict.fromkeys(re.findall(r"\bdata/[\w.-]*\w", example.read_text(encoding="utf-8")))
    copies = {folder / name: (example.parent / name).read_bytes() for name in names}
    for path, content in copies.items():
        if path.exists() and not (path.is_file() and path.read_bytes() == content):
            raise CaseError(f"{path} is there already, and is not the example's. Move it, or choose a folder with -o.")
    for path, content in copies.items():
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content)
    return list(copies)


def _new_for_patient(source: Path, target: Path, force: bool) -> None:
    from fem_bioheat.cli import console, patient_case

    if not source.exists():
        raise CaseError(f"{source} is not a file. Give a label map, or a folder of masks.")
    prepare_to_write(target, force)
    text, doubts = patient_case.case_for(source, target.parent)
    target.write_text(text, encoding="utf-8")
    console.warn(doubts)
    print(f"Wrote {target}. Edit it, then: fem-bioheat run {target}")


@app.command(sort_key=5)
def examples() -> None:
    """List the example cases, which run by name."""
    from fem_bioheat.case import files
    from fem_bioheat.cli.console import print_table

    print_table([(name, files.read_tree(path)["title"]) for name, path in files.examples().items()])
