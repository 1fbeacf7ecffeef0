"""The data come from exact solutions, never from the model that is fitted."""

from pathlib import Path

import numpy as np
import pytest
from support import TISSUE, bar, block

from fem_bioheat import CaseError, estimate, exact, load_case
from fem_bioheat.studies.estimate import deconvolution

CENTRE, HEAT = "inclusions.tumour.centre", "tissues.tumour.metabolism"
UNKNOWNS = {CENTRE: {"min": ["5 mm"], "max": ["55 mm"]}, HEAT: {"min": 0, "max": 1e5}}
K, Q = "tissues.body.conductivity", "tissues.body.metabolism"


def skin(times, centre=0.045, heat=29000):
    given = {"thickness": 0.06, "tumour": (centre - 0.005, centre + 0.005), "conductivity": 0.42, "h": 5, "ambient": 20}
    given |= {"metabolism": 450, "perfusion": 1.8e-4, "heat_capacity": 2.76e6, "blood_capacity": 2.76e6}
    return np.array([exact.slab_with_tumour(0.06, time, tumour_metabolism=heat, **given) for time in times])


def saved(header, *columns):
    np.savetxt("data.csv", np.column_stack(columns), delimiter=",", header=header, comments="")
    return "data.csv"


def slab(**values):
    return load_case("sequential-scan", {"estimate": None, "mesh.scale": 2, "time.tolerance": 1e-4, **values})


def noisy(values, seed, noise=0.01):
    return values + np.random.default_rng(seed).normal(0, noise, len(values))


@pytest.mark.parametrize(("centre", "heat"), [(0.036, 60_000), (0.053, 12_000)])
def test_a_tumour_is_found_from_a_poor_guess(centre, heat):
    times = np.arange(4.0, 1201, 4)
    data = saved("time,skin", times, noisy(skin(times, centre, heat), 0))
    result = estimate(slab(**{CENTRE: [0.008]}), "out", data=data, noise=0.01, unknowns=UNKNOWNS)
    found = result.summary["estimate"]
    assert found[CENTRE]["value"][0] == pytest.approx(centre, abs=3 * found[CENTRE]["sd"][0])
    assert found[HEAT]["value"] == pytest.approx(heat, abs=3 * found[HEAT]["sd"])
    assert found[CENTRE]["sd"][0] < 3e-4
    assert (result.summary["fit"]["tumour_found"], result.summary["warnings"]) == (True, [])
    assert set(result.summary["fit"]["methods"].values()) == {"tangent"}
    assert (result.folder / "estimate.png").is_file()


def test_a_healthy_body_is_reported_as_healthy():
    times = np.arange(10.0, 1201, 10)
    data = saved("time,skin", times, noisy(skin(times, heat=450), 0))
    summary = estimate(slab(), data=data, noise=0.01, unknowns=UNKNOWNS, starts=2).summary
    assert not summary["fit"]["tumour_found"]
    assert "no evidence of a tumour" in summary["warnings"][0]


@pytest.mark.long
def test_the_intervals_hold_the_truth_95_times_in_100():
    times, held = np.arange(20.0, 1201, 20), np.zeros(2, dtype=int)
    clean, case = skin(times), slab(**{CENTRE: [0.045], HEAT: 29000, "mesh.scale": 3, "time.tolerance": 3e-4})
    case = case.with_values({"mesh.adapt": False})
    for seed in range(100):
        data = saved("time,skin", times, noisy(clean, seed))
        found = estimate(case, data=data, noise=0.01, unknowns=UNKNOWNS, starts=1).summary["estimate"]
        held += [
            found[CENTRE]["low"][0] < 0.045 < found[CENTRE]["high"][0],
            found[HEAT]["low"] < 29000 < found[HEAT]["high"],
        ]
    assert ((held >= 90) & (held <= 99)).all()


def heated():
    """T = 37 + Q x (0.02 − x) / 2k."""
    probes = {"a": [0.005], "B b": [0.01]}
    return bar(geometry=block(1, 2), tissues={"body": TISSUE | {"metabolism": 1e5}}, probes=probes)


@pytest.mark.parametrize(
    ("readings", "unknowns", "message"),
    [
        ((52, 57), {K: {"min": 0.1, "max": 1}, Q: {"min": 1e4, "max": 1e6}}, f"cannot tell {K} from {Q}"),
        ((52, 57), {K: {"min": 0.3, "max": 1}}, "sits on its bound"),
        ((50, 57), {K: {"min": 0.1, "max": 1}}, "larger than the noise"),
        ((44.5, 47), {"tissues.body.density": {"min": 900, "max": 1100}}, "say little about"),
    ],
)
def test_a_doubtful_fit_says_why(readings, unknowns, message):
    data = saved("A,b_b", [readings[0]] * 2, [readings[1]] * 2)
    assert message in "\n".join(estimate(heated(), data=data, noise=0.05, unknowns=unknowns).summary["warnings"])


def test_thermograms_over_time_are_projected_onto_the_skin():
    """A ball with no losses warms evenly, by Q t / ρc."""
    angles, times = np.tile(np.linspace(0, np.pi, 7), 2), np.repeat([10, 40], 7)
    radii = 0.02 + 4e-4 * np.cos(7 * angles)
    data = saved(
        "time,x,y,z,temperature", times, 0 * radii, radii * np.sin(angles), radii * np.cos(angles), 37 + times / 20
    )
    case = {
        "geometry": {"script": "sphere", "radius": 0.02, "axisymmetric": True},
        "mesh": {"scale": 3},
        "tissues": {"tissue": TISSUE | {"metabolism": 1e4}},
        "time": {"duration": 40},
    }
    unknowns = {"tissues.tissue.metabolism": {"min": 0, "max": 1e6}}
    found = estimate(case, "out", data=data, unknowns=unknowns).summary["estimate"]
    assert found["tissues.tissue.metabolism"]["value"] == pytest.approx(2e5, rel=1e-4)
    with pytest.raises(CaseError, match="mm from the skin"):
        estimate(case, data=saved("x,y,z,temperature", [20, 0], [0, 20], [0, 0], [38, 38]), unknowns=unknowns)


@pytest.mark.parametrize("centre", [0.035, 0.045])
def test_the_sequential_scan_finds_the_tumours_of_the_thesis(centre):
    times = np.arange(1.0, 1201)
    scan = {f"{CENTRE}.0": {"from": centre - 0.003, "to": centre + 0.002, "count": 6}}
    case = load_case("sequential-scan", {"estimate.history.scan": scan})
    history = estimate(case, "out", data=saved("time,skin", times, skin(times, centre))).summary["history"]
    assert history["at"] == pytest.approx(centre)
    assert history["magnitude"] == pytest.approx(29000, rel=0.005)


@pytest.mark.parametrize("method", [{"method": "sequential", "future_steps": 3}, {"method": "deconvolution"}])
def test_a_history_that_varies_is_recovered_from_noisy_readings(method):
    """With no conduction, ρc dT/dt = Q − ρ_b c_b ω (T − 37), for Q = Q₀ (1 − cos at)."""
    times, rate, a = np.arange(1.0, 201), 1050 * 3617 * 0.01 / 4e6, 2 * np.pi / 150
    decay = np.exp(-rate * times)
    rise = 0.1 * ((1 - decay) / rate - (rate * (np.cos(a * times) - decay) + a * np.sin(a * times)) / (rate**2 + a**2))
    case = {"geometry": block(1, 2), "tissues": {"body": TISSUE | {"perfusion": 0.01}}, "probes": {"p": [0.005]}}
    case |= {"sources": {"q": {"kind": "heat", "power_density": 0}}, "time": {"duration": 200}}
    data, of = saved("time,p", times, noisy(37 + rise, 0, 0.003)), "sources.q.power_density"
    drive = estimate(case, "out", data=data, noise=0.003, history={"of": of, **method}).table[of]
    assert drive[5:190] == pytest.approx(4e5 * (1 - np.cos(a * times[5:190])), abs=0.04 * 8e5)


def test_becks_method_with_one_future_step_inverts_a_convolution():
    step, drive = np.sqrt(np.arange(1.0, 31))[:, None], np.random.default_rng(0).normal(size=30)
    readings = np.array([[np.diff(drive, prepend=0)[: n + 1] @ step[n::-1, 0]] for n in range(30)])
    assert deconvolution.sequential(step, readings, 1) == pytest.approx(drive)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,skn\n1,37\n", 'Did you mean "skin"'),
        ("time,skin\n5000,37\n", "Lengthen time.duration"),
        ("time,skin\n1,37\n2,warm\n", "line 3"),
        ("time (kg),skin\n1,37\n", "does not measure time"),
        ("1,37\n2,37\n", "needs a header"),
    ],
)
def test_data_that_cannot_be_used_are_refused(text, message):
    Path("data.csv").write_text(text)
    with pytest.raises(CaseError, match=message):
        estimate(slab(), data="data.csv", unknowns=UNKNOWNS)
