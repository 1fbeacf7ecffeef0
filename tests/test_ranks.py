import os
import re
from pathlib import Path

import numpy as np
import pytest
import pyvista
from support import TISSUE, bar, block, command, needle, on_ranks, save

from fem_bioheat import Result, run
from fem_bioheat.case.section import as_typed

pytestmark = pytest.mark.ranks

# Each rank has a stretched copy of the mesh under the same name, as on nodes that each have a disk.
WITH_COPIES = """
import os
from dataclasses import replace
from pathlib import Path
from fem_bioheat import load_case, parallel
from fem_bioheat.api import loading, running
from fem_bioheat.mesh import archive

comm, case = parallel.world(), load_case("case.toml")
mesh = replace(parallel.on_root(comm, lambda: loading.checked_mesh(case).data), file=Path("mesh.npz"))
os.mkdir(str(comm.rank))
os.chdir(str(comm.rank))
for stretches in (2, 2), (2, 3):
    archive.save(replace(mesh, points=stretches[comm.rank] * mesh.points), mesh.file)
    length = parallel.total(comm, running.domain_of(case, comm, None if comm.rank else mesh).volumes)
    if comm.rank == 0:
        print(f"{length:.6f}")
"""


def test_ranks_agree_on_the_injury_the_film_and_a_vein_that_clots():
    values = {
        "geometry.axisymmetric": False,
        "geometry.tumours.tumour": {"centre": [0, 0, 0], "radius": "4 mm"},
        "geometry.vessels.vein": {"centre": ["6 mm", 0, 0], "diameter": "2 mm", "length": "10 mm"},
        "tissues": {"tissue": {"preset": "liver"}, "tumour": {"preset": "liver-tumour"}, "vein": {"preset": "vein"}},
        "boundaries.needle.convection": {"h": 1500, "temperature": 10},
        "sources.rf.power": 12,
        "mesh.scale": 3,
        "time.tolerance": 0.02,
    }
    serial = run(case := save(as_typed(needle(**values)))).summary
    done = command("run", case, "-o", "out", "--no-report", ranks=3)
    assert done.returncode == 0, done.stderr
    shared = Result("out").summary
    assert serial["tumours"]["tumour"]["ablated_fraction"] < 0.99
    assert serial["lesion"]["margin"] > 0
    for zone, key in (("lesion", "margin"), ("lesion", "volume"), ("injury", "volume")):
        assert shared[zone][key] == pytest.approx(serial[zone][key], rel=2e-3)
    assert shared["energy"]["boundaries"] == pytest.approx(serial["energy"]["boundaries"], rel=2e-3)
    for key in ("surface_below_0", "surface_below_5_mm"):
        assert shared["tumours"]["tumour"][key] == pytest.approx(serial["tumours"]["tumour"][key], abs=2e-3)


def test_one_two_and_three_ranks_give_the_same_ablation():
    values = {
        "geometry.axisymmetric": False,
        "geometry.tumours.tumour": {"centre": [0, 0, 0], "radius": "2.5 mm"},
        "geometry.vessels.vein": {"centre": ["7 mm", 0, 0], "diameter": "5 mm"},
        "tissues.tumour": as_typed(needle().tissues["tissue"]),
        "tissues.vein": {"flowing": True, "electrical_conductivity": 0.7},
        "boundaries.vein_wall.convection": {"h": 500, "temperature": 37},
        "boundaries.needle.convection": {"h": 300, "temperature": 20},
        "sources.rf.power": 4,
        "mesh.scale": 2.5,
        "time.tolerance": 0.02,
    }
    case = save(as_typed(needle(**values)))
    serial = run(case)
    assert serial.summary["lesion"]["margin"] > 0
    for ranks in (2, 3):
        done = command("run", case, "-o", ranks, "--no-report", ranks=ranks)
        assert done.returncode == 0, done.stderr
        result = Result(str(ranks))
        assert result.summary["solver"]["ranks"] == ranks
        for key in ("volume", "length", "diameter", "margin"):
            assert result.summary["lesion"][key] == pytest.approx(serial.summary["lesion"][key], rel=1e-3)
        assert result.summary["energy"]["boundaries"] == pytest.approx(serial.summary["energy"]["boundaries"], rel=2e-3)
        assert result.summary["probes"]["near"] == pytest.approx(serial.summary["probes"]["near"], abs=0.01)
        mine, theirs = np.lexsort(result.points.T), np.lexsort(serial.points.T)
        assert result.field()[mine] == pytest.approx(serial.field()[theirs], abs=0.02)


def test_ranks_may_own_no_cell_and_a_probe_may_sit_on_their_border():
    tissue = TISSUE | {"metabolism": 1e5, "damage": {"frequency_factor": 1e40, "activation_energy": 2.577e5}}
    case = save(bar(geometry=block(1, 2), tissues={"body": tissue}, probes={"p": [0.005]}, time={"duration": 1e4}))
    done = command("run", case, "-n", 3, "--no-report")
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Probe p") == 1
    assert Result("results/case").summary["probes"]["p"]["temperature"] == pytest.approx(44.5, abs=1e-4)


def test_a_rank_may_own_no_face_of_a_cooled_boundary():
    geometry = {"script": "box", "size": [0.1, 0.01, 0.01]}
    boundaries = {"left": {"convection": {"h": 100, "temperature": 20}}, "right": {"heat_flux": 50}}
    case = save({"geometry": geometry, "tissues": {"tissue": TISSUE}, "boundaries": boundaries})
    done = command("run", case, "--no-report", ranks=3)
    assert done.returncode == 0, done.stderr
    assert Result("results/case").field().max() == pytest.approx(20 + 50 / 100 + 50 * 0.1 / 0.5)


@pytest.mark.parametrize(
    ("setting", "status", "message"),
    [
        ("tissues.body.conductivty=1", 2, "conductivty"),
        ("boundaries.lft.temperature=1", 2, "lft"),
        ('tissues.body.perfusion={formula="0.001 - x / 9"}', 2, "perfusion comes to"),
        ("solver.heat={pc_type='none', ksp_max_it=1}", 1, "DIVERGED"),
        ("solver.heat.pc_type='eisenstat'", 2, "crashes PETSc"),
    ],
)
def test_an_error_ends_every_rank_with_one_message(setting, status, message):
    case = save(bar(tissues={"body": TISSUE | {"metabolism": 1e5}}))
    done = command("run", case, "--set", setting, ranks=2)
    assert (done.returncode, done.stderr.count(message), "Traceback" in done.stderr) == (status, 1, False)


def test_a_fault_on_one_rank_does_not_leave_the_other_waiting():
    Path("program.py").write_text(
        "import fem_bioheat\nfrom mpi4py import MPI\n"
        "fem_bioheat.run('case.toml', progress=lambda row: 1 / (1 - MPI.COMM_WORLD.rank))"
    )
    save(bar(time={"duration": 1}))
    done = on_ranks(2, "program.py")
    assert done.returncode != 0
    assert (done.stderr.count("ZeroDivisionError"), len(done.stderr.strip().splitlines())) == (1, 1)


def test_a_fault_of_rank_0_before_the_run_does_not_leave_the_other_waiting():
    Path("program.py").write_text(
        "from fem_bioheat import cli\nfrom fem_bioheat.case import plausibility\n"
        "plausibility.implausible = lambda case: 1 / 0\ncli.main(['run', 'case.toml'])"
    )
    save(bar())
    done = on_ranks(2, "program.py")
    assert (done.returncode != 0, done.stderr.count("ZeroDivisionError")) == (True, 1)


def test_every_rank_of_a_program_gets_the_result():
    Path("program.py").write_text("import fem_bioheat\nprint(f\"<{fem_bioheat.run('case.toml').field().max():.4f}>\")")
    save(bar(tissues={"body": TISSUE | {"metabolism": 1e5}}))
    assert on_ranks(2, "program.py").stdout.count("<47.0000>") == 2


def test_many_runs_in_one_process_do_not_use_up_the_communicators():
    Path("program.py").write_text(
        "import gc, fem_bioheat\ngc.disable()\nfor _ in range(60): fem_bioheat.run('case.toml')"
    )
    save(as_typed(needle(**{"mesh.scale": 6, "mesh.adapt": False, "time": {"duration": 1, "step": 1}, "output": None})))
    done = on_ranks(2, "program.py")
    assert done.returncode == 0, done.stderr[-1000:]


def test_the_lean_coarse_matrix_of_large_meshes_gives_the_same_solve():
    Path("program.py").write_text(
        "import fem_bioheat, fem_bioheat.parallel\nfrom fem_bioheat.solver.linear import multigrid\n"
        "for multigrid.LEAN_ABOVE in (1e9, 0):\n"
        "    found = fem_bioheat.run('case.toml').summary\n"
        "    print(found['solver']['heat'], f\"{found['max_temperature']:.6f}\")"
    )
    save(bar(geometry=block(3, 9), tissues={"body": TISSUE | {"metabolism": 1e5}}))
    done = on_ranks(2, "program.py")
    assert (done.stdout.count("'multigrid'"), done.stdout.count("47.000000")) == (4, 4), done.stderr
    assert len(set(re.findall(r"'iterations': (\d+)", done.stdout))) == 1


def test_ranks_read_their_own_rows_of_a_mesh_unless_their_copies_differ():
    Path("program.py").write_text(WITH_COPIES)
    save(bar())
    done = on_ranks(2, "program.py")
    assert done.stdout.split() == ["0.020000", "0.010000"], done.stderr  # from the copies, and then from rank 0


def test_copies_from_another_mpi_are_refused():
    done = command("run", save(bar()), env=os.environ | {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"})
    assert done.returncode == 2
    assert "another MPI" in done.stderr
    assert not Path("results").exists()


@pytest.mark.quick
def test_every_kind_of_source_gives_the_same_on_one_and_three_ranks():
    tissue = TISSUE | {"electrical_conductivity": 0.3, "attenuation": 20, "sound_speed": 1600}
    tissue |= {"optical_absorption": 100, "reduced_scattering": 600, "damage": {"model": "three-state"}}
    grid = pyvista.ImageData(dimensions=(3, 3, 3), spacing=(5, 5, 5))
    grid["heat"] = 1e4 * grid.points[:, 1]
    grid.save("heat.vti")
    down, spots = {"direction": [0.2, 0, -1], "diameter": 0.005}, {"at": [[0.003] * 3, [0.006] * 3], "dwell": 4}
    sources = {
        "rf": {
            "kind": "rf",
            "electrodes": "left",
            "ground": "right",
            "power": 3,
            "control": {"temperature": 45, "sensor": "p"},
        },
        "beam": {"kind": "laser", "power": 0.2, "scattering": True, "spots": spots, **down},
        "wave": {
            "kind": "ultrasound",
            "origin": [0.005] * 3,
            "frequency": 1e6,
            "power": 1,
            "profile": "piston",
            **down,
        },
        "field": {"kind": "field", "file": "heat.vti", "unit": "mm"},
    }
    probes = {"p": [0.002, 0.008, 0.002], "q": [0.005, 0.005, 0.009]}
    tables = {"sources": sources, "probes": probes, "time": {"duration": 20}, "mesh": {"adapt": False}}
    case = save(bar(geometry=block(3, 4), tissues={"body": tissue}, **tables))
    serial, done = run(case).summary, command("run", case, "--no-report", ranks=3)
    assert done.returncode == 0, done.stderr
    shared = Result("results/case").summary
    for group in ("sources", "probes"):
        for name, values in serial[group].items():
            assert shared[group][name] == pytest.approx(values, rel=1e-4, abs=2e-3)


def test_ranks_agree_on_ice_in_two_tissues():
    tissue = TISSUE | {"perfusion": 0.01, "freezing": True, "damage": {"model": "cold"}}
    case = {
        "geometry": {"script": "sphere", "radius": 0.02, "cavity_radius": 0.003, "layers": {"outer": 0.0145}},
        "mesh": {"scale": 2.5, "adapt": False},
        "tissues": {"tissue": tissue, "outer": tissue | {"freezing": {"latent_heat": 1e8}}},
        "boundaries": {"cavity": {"convection": {"h": 5000, "temperature": {"formula": "37 - 10 * min(t, 18)"}}}},
        "time": {"duration": 60},
    }
    serial = run(case).summary
    done = command("run", save(case), "-o", "out", "--no-report", ranks=3)
    assert done.returncode == 0, done.stderr
    shared = Result("out").summary
    for zone in ("ice", "lesion"):
        assert shared[zone]["volume"] == pytest.approx(serial[zone]["volume"], rel=3e-3)
    assert abs(shared["energy"]["imbalance"]) < 3e-3


def test_ranks_agree_on_a_microwave_in_tissue_that_changes():
    antennas = {"a": {"design": "monopole", "tip": [0, 0, -0.015]}}
    tumours = {"tumour": {"centre": [0.004, 0, 0], "diameter": 0.012}}
    case = {
        "geometry": {"script": "sphere", "radius": 0.035, "antennas": antennas, "tumours": tumours},
        "mesh": {"scale": 2.5, "adapt": False},
        "tissues": {"tissue": {"preset": "liver"}, "tumour": {"preset": "liver-tumour"}},
        "sources": {"mw": {"kind": "microwave", "antenna": "a", "frequency": 2.45e9, "power": 20}},
        "time": {"duration": 20, "step": 5},
    }
    serial = run(case).summary
    done = command("run", save(case), "-o", "out", "--no-report", ranks=2)
    assert done.returncode == 0, done.stderr
    shared = Result("out").summary
    assert shared["sources"]["mw"] == pytest.approx(serial["sources"]["mw"], rel=1e-3)
    assert shared["max_temperature"] == pytest.approx(serial["max_temperature"], abs=0.05)


@pytest.mark.long
def test_a_factorisation_that_outgrows_its_first_estimate_of_memory_is_solved():
    """With MUMPS's default workspace, this mesh's coarse level fails on two ranks."""
    metal = "{ tip = [0.04607, 0.002866, 0.01385], direction = [62, 48, 0], active_length = 0.03 }"
    settings = f"geometry.needles.needle={metal}", "sources.generator.power=21.82", "sources.generator.on=[[0, 681.6]]"
    done = command("run", "patient", "-n", "2", "--no-report", *(f"--set={each}" for each in settings))
    assert done.returncode == 0, done.stderr
    assert Result("results/patient").summary["lesion"]["volume"] == pytest.approx(5.2e-6, rel=0.05)
