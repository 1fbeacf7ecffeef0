import pytest
from support import TISSUE, bar, problems

from fem_bioheat import BioheatWarning, load_case, run
from fem_bioheat.case import Tissue, library
from fem_bioheat.case.plausibility import implausible


@pytest.mark.parametrize("name", library.names())
def test_every_preset_is_enough_for_heat_has_its_sources_and_is_plausible(name):
    assert not list(implausible(load_case(bar(tissues={"body": {"preset": name}}, time={"duration": 1}))))
    assert all(entry.source for entry in library.entries(name))


def test_the_library_has_25_tissues():
    assert sum(not library.is_inert(name) for name in library.names()) >= 25


def test_a_case_changes_a_preset_key_by_key():
    liver = Tissue(preset="liver", conductivity=0.6, damage={"stops_perfusion": True})
    assert (liver.conductivity, liver.density, liver.electrical_conductivity) == (0.6, 1079, 0.148)
    assert liver.perfusion == pytest.approx(860.5 * 1079 / 6e7)
    assert (liver.damage.frequency_factor, liver.damage.stops_perfusion) == (7.39e39, True)
    assert Tissue(preset="liver", damage=False).damage is None
    assert Tissue(preset="Breast Tumor") == Tissue(preset="breast-tumour")


def test_an_unknown_preset_is_one_mistake():
    (problem,) = problems(bar(tissues={"body": {"preset": "livr"}}))
    assert problem == 'tissues.body.preset = "livr" is not in the tissue library. Did you mean "liver"?'


def test_the_saved_case_holds_the_presets_values_and_not_its_name():
    result = run(bar(tissues={"body": {"preset": "choroid", "damage": False}}))
    saved = load_case(result.folder).tissues["body"]
    assert (saved.preset, saved.density, saved.optical_absorption["810 nm"]) == (None, 1050, 3200)
    assert result.summary["regions"]["body"]["preset"] == "choroid"


@pytest.mark.parametrize(
    ("key", "value", "ending"),
    [
        ("tissues.body.perfusion", 860, '= 860 is read as 1/s, far above any tissue. Did you mean "860 ml/min/kg"?'),
        ("tissues.body.perfusion", 2, 'Did you mean "2 kg/m^3/s"?'),
        ("tissues.body.density", 1.06, 'far below any tissue. Did you mean "1.06 g/cm^3"?'),
        ("tissues.body.specific_heat", 3.6, 'Did you mean "3.6 kJ/kg/K"?'),
        ("tissues.body.conductivity", "512 W/m/K", 'Did you mean "512 mW/m/K"?'),
        ("tissues.body.density", 7200, "set inert = true."),
        ("tissues.body.conductivity", {"formula": "500 + T"}, "Check its unit."),
        ("boundaries.left.temperature", 310.15, 'Did you mean "310.15 K"?'),
        ("blood.density", 1, 'Did you mean "1 g/cm^3"?'),
    ],
)
def test_a_slip_of_the_unit_gets_a_warning_that_suggests_the_unit(key, value, ending):
    (warning,) = implausible(load_case(bar(), {key: value}))
    assert warning.startswith(key)
    assert warning.endswith(ending)


def test_a_program_hears_the_warning_unless_the_material_is_inert():
    with pytest.warns(BioheatWarning, match="far above any tissue") as heard:
        assert run(bar(tissues={"body": TISSUE | {"conductivity": 35}})).summary["warnings"]
    assert heard[0].filename == __file__
    assert not run(bar(tissues={"body": TISSUE | {"conductivity": 35, "inert": True}})).summary["warnings"]
