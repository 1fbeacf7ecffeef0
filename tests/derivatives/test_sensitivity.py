import numpy as np
import pytest
from support import LIVER_DAMAGE, TISSUE, bar, block, layers, needle, orders

from fem_bioheat import CaseError, load_case, run, sensitivity
from fem_bioheat.case import responses
from fem_bioheat.derivatives import gradient
from fem_bioheat.derivatives.tape import Tape
from fem_bioheat.parallel import world
from fem_bioheat.studies.core.runner import Runner
from fem_bioheat.studies.core.study import parameters_of


def remainders(case, names, paths, sizes, order=2):
    """Of Taylor's series along a seeded direction, by response, order and size."""
    case, runner = load_case(case), Runner(world())
    summary = sensitivity(case, responses=names, parameters=paths, order=order).summary
    read = responses.read(case, names, "")
    parameters = parameters_of(responses.prepared(case, read), paths, "")
    runner.adapt(parameters.case, read)
    direction = np.random.default_rng(1).uniform(0.5, 1, len(parameters)) * [p.typical for p in parameters]
    runs = [runner.solve(parameters.with_values(parameters.values + size * direction), read).values for size in sizes]
    found = []
    for name in names:
        entries = [summary["sensitivity"][name][path] for path in parameters.paths]
        assert {entry["method"] for entry in entries} == {"adjoint"}
        slope = direction @ [entry["first"] for entry in entries]
        left = np.array([each[name] for each in runs]) - summary["responses"][name] - np.multiply(sizes, slope)
        hessian = [[e.get("mixed", {}).get(path, e["second"] or 0) for path in parameters.paths] for e in entries]
        found.append(np.abs([left, left - np.square(sizes) * (direction @ hessian @ direction) / 2]))
    return np.array(found)


def assert_orders(found):
    for first, second in found:
        assert orders(first) == pytest.approx(2, abs=0.15)
        assert orders(second) == pytest.approx(3, abs=0.25)


def test_the_adjoint_sees_the_liver_presets_rising_conductivity_and_a_ramp():
    values = {"tissues.tissue": {"preset": "liver"}, "sources.rf.ramp": {"rate": 0.18}, "sources.rf.power": 4}
    case = needle(**values, **{"mesh.scale": 4, "time": {"duration": 40, "step": 4}, "output": None})
    paths = [f"tissues.tissue.{key}" for key in ("electrical_conductivity", "electrical_temperature_coefficient")]
    paths += ["sources.rf.power"]
    assert_orders(remainders(case, ["probes.near.temperature"], paths, [0.2, 0.1, 0.05]))


def layered(**tables):
    tissues = {
        "a": TISSUE | {"perfusion": "300 ml/min/kg", "metabolism": 2e4},
        "b": TISSUE | {"conductivity": 0.3, "perfusion": "2 kg/m^3/s"},
    }
    boundaries = {"left": {"temperature": 39}, "right": {"convection": {"h": 30, "temperature": 20}, "evaporation": 40}}
    return {
        "geometry": layers(0, 4, 10, cell=1),
        "tissues": tissues,
        "boundaries": boundaries,
        "probes": {"p": [0.0073]},
    } | tables


ALWAYS = ["tissues.a.density", "tissues.b.conductivity", "tissues.b.perfusion", "tissues.a.metabolism", "blood.density"]
ALWAYS += ["blood.temperature", "boundaries.left.temperature", "boundaries.right.convection.h"]


@pytest.mark.quick
def test_a_steady_bar_has_the_derivatives_of_its_closed_form():
    """T = 37 + Q L² / 2k at its insulated end."""
    case = bar(tissues={"body": TISSUE | {"metabolism": 1e5}}, probes={"end": [0.01]})
    k, Q = "tissues.body.conductivity", "tissues.body.metabolism"
    result = sensitivity(case, parameters=[k, Q], order=2, predict={"more": {k: "+10 %", Q: "120 kW/m^3"}})
    found = result.summary["sensitivity"]["probes.end.temperature"]
    assert [found[k][key] for key in ("first", "second", "relative")] == pytest.approx([-20, 80, -10 / 47])
    assert (found[Q]["first"], found[Q]["second"], found[Q]["mixed"][k]) == pytest.approx((1e-4, 0, -2e-4), abs=1e-12)
    assert result.summary["predictions"]["more"]["probes.end.temperature"] == pytest.approx(
        {"first": 48, "second": 47.9}
    )
    assert result.table["first"] == pytest.approx([-20, 1e-4])


def test_taylor_remainders_of_a_linear_run_over_time():
    heater = {"kind": "heat", "regions": "b", "power": {"formula": "2000 + 10 * t"}, "on": [[10, 40]]}
    case = layered(sources={"heater": heater}, time={"duration": 60, "step": 2.5, "initial": "steady"})
    names = [
        "probes.p.temperature@35",
        "regions.a.mean_temperature",
        "regions.b.time_mean_temperature",
        "probes.p.cem43",
    ]
    paths = [*ALWAYS, "tissues.b.specific_heat", "sources.heater.power"]
    assert_orders(
        remainders(case, [*names, "regions.b.mean_cem43"], paths, [0.4, 0.2, 0.1])
    )  # smaller ones reach rounding


def test_taylor_remainders_with_radiation_and_properties_that_vary():
    case = layered(time={"duration": 100, "step": 10, "initial": 35})
    case["tissues"]["b"] |= {
        "conductivity": {"formula": "0.3 + 0.02 * (T - 30)"},
        "specific_heat": {"formula": "90 * T + x"},
    }
    case["boundaries"]["right"]["radiation"] = {"emissivity": 0.8, "temperature": 60}
    case["boundaries"]["left"]["temperature"] = {"formula": "35 + t / 10"}
    paths = [*ALWAYS, "boundaries.right.radiation.emissivity", "boundaries.right.radiation.temperature"]
    assert_orders(
        remainders(case, ["probes.p.temperature"], [*paths, "time.initial", "tissues.b.specific_heat"], [0.4, 0.2, 0.1])
    )
    case["boundaries"]["left"]["temperature"], case["time"] = 39, None
    case["tissues"]["b"]["specific_heat"] = 4000
    assert_orders(remainders(case, ["probes.p.temperature"], paths, [0.4, 0.2, 0.1]))


def test_taylor_remainders_of_a_smooth_maximum():
    case = layered(time={"duration": 40, "step": 5}, sources={"q": {"kind": "heat", "power": 9000, "on": [[0, 30]]}})
    assert_orders(remainders(case, ["smooth_max_temperature"], [*ALWAYS, "sources.q.power"], [0.04, 0.02, 0.01]))


@pytest.mark.parametrize(("drive", "value"), [("power", 3), ("voltage_rms", 17), ("current_rms", 0.19)])
def test_taylor_remainders_of_the_coupled_needle(drive, value):
    values = {
        "time": {"duration": 60, "step": 6},
        "mesh.scale": 2.4,
        "sources.rf.power": None,
        f"sources.rf.{drive}": value,
    }
    paths = [f"sources.rf.{drive}", *(f"tissues.tissue.{key}" for key in ("electrical_conductivity", "perfusion"))]
    paths += ["tissues.tissue.conductivity", "tissues.tissue.damage.activation_energy"]
    probe, lesion = remainders(needle(**values), ["probes.near.temperature", "lesion.volume"], paths, [0.4, 0.2, 0.1])
    assert_orders([probe])
    assert orders(lesion[0]) == pytest.approx(2, abs=0.25)
    assert (lesion[1] < 0.3 * lesion[0]).all()


def test_taylor_remainders_of_an_inclusion():
    case = bar(
        geometry=block(2, 10),
        tissues={"body": TISSUE, "lump": TISSUE | {"conductivity": 0.8, "metabolism": 1e6, "perfusion": 0.01}},
        inclusions={"lump": {"centre": [0.006, 0.004], "radius": 0.002}},
        probes={"p": [0.01, 0.01]},
    )
    paths = ["inclusions.lump.centre", "inclusions.lump.radius", "tissues.lump.metabolism"]
    assert_orders(remainders(case, ["probes.p.temperature"], paths, [0.02, 0.01, 0.005]))


def test_the_default_steps_give_the_gradient_of_tight_ones():
    paths = ["sources.rf.power", "tissues.tissue.perfusion", "tissues.tissue.conductivity", "tissues.tissue.density"]
    default, tight = (
        sensitivity(needle(**{"mesh.scale": 4, "time.tolerance": tolerance}), parameters=paths).table["first"]
        for tolerance in (None, 2e-6)
    )
    assert default == pytest.approx(tight, rel=0.01)


def test_checkpoints_give_the_same_derivatives(monkeypatch):
    case = needle(**{"mesh.scale": 5, "time": {"duration": 60, "step": 2}, "sources.rf.on": [[0, 20], [30, 50]]})
    keys = {"parameters": ["sources.rf.power", "tissues.tissue.conductivity"], "order": 2}
    whole = sensitivity(case, **keys).table
    monkeypatch.setattr(gradient, "MEMORY", 0)
    thinned = sensitivity(case, **keys).table
    assert thinned["first"] == pytest.approx(whole["first"], rel=1e-4)
    assert thinned["second"] == pytest.approx(whole["second"], rel=1e-3)


def test_the_tape_gives_every_record_back_in_bounded_memory():
    tape, most = Tape(16, lambda index, earlier: earlier[0] + earlier[1]), 0
    numbers = [1, 1]
    for _ in range(3000):
        numbers.append(numbers[-1] + numbers[-2])
    for number in numbers:
        tape.append(number)
    for index, records in tape.backward():
        assert records == numbers[max(index - 2, 0) : index + 1]
        most = max(most, len(tape._kept))
    assert most < 40
    assert tape.recomputed < 5 * len(numbers)


def test_what_has_no_adjoint_is_differenced_and_says_so():
    """T = 37 + Q L² / 2k again, and L is a meshed dimension."""
    case = {
        "geometry": {"script": "box", "size": [0.01]},
        "tissues": {"tissue": TISSUE | {"metabolism": 1e5}},
        "boundaries": {"bottom": {"temperature": 37}},
    }
    names, paths = (
        ["regions.tissue.mean_temperature", "max_temperature"],
        ["geometry.size.0", "tissues.tissue.metabolism"],
    )
    mean, peak = sensitivity(case, responses=names, parameters=paths, order=2).summary["sensitivity"].values()
    assert [mean[path]["method"] for path in paths] == ["central differences", "adjoint"]
    assert (peak[paths[0]]["first"], peak[paths[0]]["second"]) == pytest.approx((2000, 2e5))
    assert (mean[paths[1]]["mixed"][paths[0]], peak[paths[1]]["first"]) == pytest.approx((0.02 * 2 / 3, 1e-4))


def test_a_pulsed_run_is_differenced_through_its_pauses():
    """Whatever the power, the peak is where the impedance has risen."""
    source = {"kind": "rf", "electrodes": "left", "ground": "right", "power": 4e4, "pulsing": {"rise": 0.01}}
    tissue = TISSUE | {"perfusion": 0.01, "electrical_conductivity": {"formula": "0.5 / (1 + (T - 37) / 40)"}}
    case = {"geometry": block(1, 2), "tissues": {"body": tissue}, "sources": {"rf": source}, "time": {"duration": 60}}
    table = sensitivity(case, responses="max_temperature", parameters="sources.rf.pulsing.rise").table
    assert table["first"] == pytest.approx(2000, rel=0.02)
    assert table["method"] == "central differences with free steps"


def test_with_no_parameters_all_are_ranked_and_drawn():
    case = layered(time={"duration": 60})
    case["tissues"]["b"]["damage"] = LIVER_DAMAGE
    result = sensitivity(case, "out", responses="probes.p.temperature")
    assert set(ALWAYS) < set(result.table["parameter"])
    assert set(result.table["method"]) == {"adjoint"}
    assert (result.folder / "sensitivity.png").is_file()
    assert run(result.folder).summary["probes"]["p"]["temperature"] == pytest.approx(
        *result.summary["responses"].values()
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"responses": "probes.q.temperature"}, 'Did you mean "probes.p.temperature"'),
        ({"responses": "probes.p.temperature@5"}, "only a temperature in a run over time"),
        ({"parameters": "tissues.a.conductivty"}, 'Did you mean "tissues.a.conductivity"'),
        ({"order": 3}, "sensitivity.order = 3 must be 1 or 2"),
        ({"predict": {"x": {"tissues.a.conductivity": "3 m"}}}, "does not suit tissues.a.conductivity"),
    ],
)
def test_a_mistake_in_the_table_is_refused(keys, message):
    with pytest.raises(CaseError, match=message):
        sensitivity(layered(), **keys)
