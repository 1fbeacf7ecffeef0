import os
import shutil
import subprocess
import tomllib
import zipfile
from pathlib import Path

import pytest
from support import ROOT, on_ranks


def test_the_wheel_holds_every_module_geometry_and_example():
    folders = {"fem_bioheat": "", "geometries": "fem_bioheat/", "examples": "fem_bioheat/"}
    for folder in folders:
        shutil.copytree(ROOT / folder, f"source/{folder}", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, "source")
    expected = {
        f"{prefix}{path.relative_to('source')}"
        for folder, prefix in folders.items()
        for path in Path("source", folder).rglob("*.*")
    }
    done = on_ranks(1, "-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", "source")
    assert done.returncode == 0, done.stderr
    with zipfile.ZipFile(next(Path("dist").iterdir())) as wheel:
        assert expected <= set(wheel.namelist())


def test_the_conda_environment_has_every_dependency():
    renamed = {"dolfinx-solver-real": "fenics-dolfinx", "gmsh": "python-gmsh", "numpy": "scipy"}
    for line in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]:
        name = line.partition(">")[0]
        assert f"- {renamed.get(name, name)}" in (ROOT / "environment.yml").read_text()


@pytest.mark.skipif(os.geteuid() != 0 or not shutil.which("setpriv"), reason="a container starts as root")
def test_the_entry_point_of_the_image_leaves_files_to_the_owner_of_the_folder():
    shutil.copy(ROOT / "docker/entrypoint.sh", ".")
    os.chown(".", 4321, 8765)
    environment = {"PATH": "/usr/bin:/bin", "CACHE_VOLUME": "cache"}
    subprocess.run(["sh", "entrypoint.sh", "touch", "made"], check=True, env=environment)
    assert (Path("made").stat().st_uid, Path("made").stat().st_gid) == (4321, 8765)
