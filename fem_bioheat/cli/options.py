"""The Cyclopts app, and the options that its commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import App, Parameter, validators

import fem_bioheat
from fem_bioheat.errors import CaseError

if TYPE_CHECKING:
    from fem_bioheat.case import Case

app = App(
    name="fem-bioheat",
    help="Heat in living tissue, by finite elements. A research tool, not a medical device.",
    version=fem_bioheat.__version__,
    help_format="plaintext",
    default_parameter=Parameter(negative=(), show_default=False),
)

CaseName = Annotated[str, Parameter(help="A case file, or the name of an example.")]
Assignments = Annotated[
    list[str] | None,
    Parameter(name="--set", json_list=False, help='PATH=VALUE, as in "sources.generator.power=15 W". May be repeated.'),
]
Ranks = Annotated[
    int | None,
    Parameter(name=["--ranks", "-n"], validator=validators.Number(gte=1), help="How many MPI processes solve it."),
]
Force = Annotated[bool, Parameter(help="Replace what an earlier command wrote there.")]
NoReport = Annotated[bool, Parameter(help="Write no report, pictures or STL.")]
Output = Annotated[Path | None, Parameter(name=["--output", "-o"])]


def on_every_rank[F: Callable](command: F) -> F:
    """Marks a command that all MPI ranks run. Other commands are run by rank 0 alone."""
    command.on_every_rank = True  # type: ignore[attr-defined]
    return command


def load(case: str, assignments: list[str] | None) -> "Case":
    """The case that a command names, with its --set options applied."""
    from fem_bioheat.case.overrides import parse_assignments

    return fem_bioheat.load_case(case, parse_assignments(assignments or []))


def prepare_to_write(path: Path, force: bool) -> None:
    """Makes the file's folder. Raises a CaseError if the file exists and may not be replaced."""
    if path.exists() and not force:
        raise CaseError(f"{path} exists. Choose another name, or replace it with --force.")
    path.parent.mkdir(parents=True, exist_ok=True)
