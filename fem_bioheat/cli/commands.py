"""The commands that solve nothing."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter, validators

import fem_bioheat
from fem_bioheat.cli.options import Assignments, CaseName, Force, Output, Ranks, app, load, prepare_to_write
from fem_bioheat.errors import CaseError, refuse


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
        prepare_to_write(target, force or (target.is_file() and MARK.encode() in target.read_bytes()[:400]))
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
        prepare_to_write(target, force)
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
