"""The commands that solve nothing."""

import re
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter, validators

import fem_bioheat
from fem_bioheat.cli.options import Assignments, CaseName, Force, Output, Ranks, app, load
from fem_bioheat.errors import CaseError, refuse, suggest


@app.command(sort_key=1.7)
def report(
    *folders: Annotated[Path, Parameter(help="A results folder, or several to compare.")],
    output: Annotated[Output, Parameter(help="The page of a comparison. By default comparison.html.")] = None,
    animate: Annotated[bool, Parameter(help="Also write pictures/animation.gif.")] = False,
    dpi: Annotated[
        int, Parameter(validator=validators.Number(gte=50, lte=600), help="Dots per inch. By default 150.")
    ] = 150,
    force: Force = False,
) -> None:
    """Rebuild a results folder's report.html and pictures, or compare runs."""
    from fem_bioheat.cli import console
    from fem_bioheat.report import MARK, write_comparison, write_report

    if not (results := [fem_bioheat.Result(folder) for folder in folders]):
        raise CaseError("report needs a results folder, as in: fem-bioheat report results/liver-rf")
    if len(results) == 1:
        if output:
            raise CaseError("-o is for a comparison. A folder's own report goes into it, so leave -o out.")
        console.warn(write_report(results[0], animate, dpi))
        target = folders[0] / "report.html"
    else:
        if animate:
            raise CaseError("--animate is for one run. Leave it out.")
        target = output or Path("comparison.html")
        target = target if target.suffix else target / "comparison.html"
        _prepare_to_write(target, force or (target.is_file() and MARK.encode() in target.read_bytes()[:400]))
        write_comparison(results, target, dpi)
    print(f"Wrote {target}")


@app.command(sort_key=2)
def check(
    case: CaseName,
    /,
    *,
    assignments: Assignments = None,
    ranks: Ranks = None,
    output: Annotated[Output, Parameter(show=False)] = None,
) -> None:
    """Find every mistake in a case, and show what will be solved."""
    from fem_bioheat.api.loading import checked_mesh, checked_stages
    from fem_bioheat.case import studies
    from fem_bioheat.cli import describe

    loaded = load(case, assignments)
    refuse(studies.mistakes(loaded))
    if loaded.steps:
        stages, infos = zip(*checked_stages(loaded), strict=True)
        describe.show_steps(stages, infos)
        loaded = stages[0].case
    describe.show_case(loaded, checked_mesh(loaded).data)


@app.command(sort_key=3)
def mesh(
    case: Annotated[str, Parameter(help="A case, an example, a geometry script, or a mesh, surface or label map.")],
    /,
    *,
    unit: Annotated[str | None, Parameter(help="The unit of a file's coordinates, as in mm.")] = None,
    output: Annotated[
        Output, Parameter(help="A .msh file, or a folder for mesh.msh. For a case or a script, by default CASE.msh.")
    ] = None,
    assignments: Assignments = None,
    ranks: Annotated[Ranks, Parameter(show=False)] = None,
    force: Force = False,
) -> None:
    """Show a geometry's regions, boundaries, size and quality, and write its mesh for Gmsh in millimetres."""
    from fem_bioheat.api.loading import load_geometry
    from fem_bioheat.case.geometry import kind_of_file
    from fem_bioheat.case.overrides import parse_assignments
    from fem_bioheat.cli import console, describe
    from fem_bioheat.meshing import cache, gmsh_exchange, gmsh_session
    from fem_bioheat.meshing.checks import case_fit, validity

    values = parse_assignments(assignments or []) | ({"geometry.unit": unit} if unit else {})
    try:
        geometry, options = load_geometry(case, values)
    except CaseError as error:
        raise CaseError(
            *(line.replace('unit = "mm"', "--unit mm") if kind_of_file(case) else line for line in error.problems)
        ) from None
    target = output or (None if kind_of_file(case) else Path(f"{Path(case).stem}.msh"))
    if target:
        target = target if target.suffix == ".msh" else target / "mesh.msh"
        if target.resolve() == geometry.file:
            raise CaseError(f"{target} is the case's own geometry. Choose another name with -o.")
        _prepare_to_write(target, force)
    data = cache.mesh_of(geometry, options)
    describe.show_mesh(data)
    caveats = (f"{name} {note}" for name, note in data.info.caveats.items())
    console.warn([*data.info.warnings, *case_fit.symmetry_warnings(geometry, data.info), *caveats])
    refuse(f"{geometry.label} {problem}" for problem in validity.loose_pieces(data))
    if target:
        with gmsh_session.session():
            gmsh_exchange.write_msh(data, target)
        keys = ', unit = "mm" and axisymmetric = true' if data.info.axisymmetric else ' and unit = "mm"'
        print(f'Wrote {target}. A case reads it with file = "{target.name}"{keys}.')


def _prepare_to_write(path: Path, force: bool) -> None:
    """Makes the file's folder. Raises a CaseError if the file exists and may not be replaced."""
    if path.exists() and not force:
        raise CaseError(f"{path} exists. Choose another name, or replace it with --force.")
    path.parent.mkdir(parents=True, exist_ok=True)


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
    _prepare_to_write(target, force)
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
    _prepare_to_write(target, force)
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


@app.command(sort_key=6)
def tissues(name: Annotated[str | None, Parameter(help="A preset, to see with its sources.")] = None, /) -> None:
    """List the tissue library, or show one tissue."""
    from fem_bioheat.cli import tissues

    if name:
        tissues.show_one(name)
    else:
        tissues.show_all()


@app.command(sort_key=9)
def doctor() -> None:
    """Test this installation, and say how to mend what is wrong."""
    from fem_bioheat.cli import doctor

    doctor.examine()


@app.command(sort_key=10)
def schema() -> None:
    """Print the JSON Schema of case files, with which editors complete them."""
    import json

    from fem_bioheat.cli.schema import json_schema

    print(json.dumps(json_schema(), indent=1))


@app.command(sort_key=11)
def completion(shell: Literal["bash", "zsh", "fish"], /) -> None:
    """Print the script with which a shell completes these commands."""
    print(app.generate_completion(prog_name="fem-bioheat", shell=shell))
