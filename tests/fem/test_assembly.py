"""What is saved by assembling in chunks, and by changing a matrix in place, must change no number."""

from contextlib import closing

import numpy as np
import pytest
from support import TISSUE, bar, block

from fem_bioheat import load_case, run
from fem_bioheat.fem import assembly
from fem_bioheat.fem.equation import forms_by_part
from fem_bioheat.parallel import world
from fem_bioheat.solver.jacobian import Jacobian
from fem_bioheat.solver.linear.sparsity import Pattern
from fem_bioheat.studies.core.runner import Runner

pytestmark = pytest.mark.quick

ENDS = {"left": {"temperature": 47}, "right": {"convection": {"h": 200, "temperature": 20}}}


def test_chunks_of_any_size_add_up_to_a_bar_with_a_source(monkeypatch):
    monkeypatch.setattr(assembly, "CHUNK", 7)
    tissues = {"body": TISSUE | {"metabolism": 1e5}}
    result = run(bar(geometry=block(3, 3), tissues=tissues, boundaries=ENDS))
    x, slope = result.points[:, 0], (1000 - 200 * (27 - 10)) / (0.5 + 200 * 0.01)
    assert result.field() == pytest.approx(47 + slope * x - 1e5 * x**2, abs=1e-7)
    assert result.summary["energy"]["metabolism"] == pytest.approx(0.1)


@pytest.fixture(params=[4000, {"formula": "4000 + 30 * T + x"}], ids=["constant mass", "changing mass"])
def jacobians(request):
    tissue = TISSUE | {"conductivity": {"formula": "0.2 + 0.01 * T"}, "specific_heat": request.param}
    case = load_case(bar(geometry=block(2, 3), tissues={"body": tissue}, boundaries=ENDS, time={"duration": 1}))
    model = Runner(world()).model(case)
    domain, terms = model.domain, [term for term in model.heat.terms if not term.is_active]
    model.temperature.x.array[:] = np.random.default_rng(0).uniform(30, 60, domain.owned)
    forms = [forms_by_part(domain, (term for term in terms if term.changes == changes)) for changes in (False, True)]
    first, second = (Jacobian(domain, model.heat, Pattern(domain), *forms) for _ in range(2))
    with closing(first), closing(second):
        yield model, first, second


@pytest.mark.parametrize("transposed", [False, True])
def test_a_matrix_that_is_shifted_in_place_is_the_one_that_is_built_there(jacobians, transposed):
    _, moved, built = jacobians
    moved.build(2.0)
    moved.set_transposed(transposed)
    for shift in (40.0, 0.01):
        assert moved.can_move_to(shift)
        moved.move_to(shift)
    built.build(0.01)
    expected = built.matrix[:, :]
    assert np.abs(expected - expected.T).max() > 1e-3
    assert moved.matrix[:, :] == pytest.approx(expected.T if transposed else expected, abs=1e-11)
    assert not moved.can_move_to(1e-3)


def test_the_rows_of_a_fixed_boundary_follow_the_shift(jacobians):
    model, moved, built = jacobians
    change, fixed = model.temperature.copy(), model.heat.fixed
    change.x.array[fixed] = 0
    moved.build(2.0)
    moved.move_to(0.3)
    expected = built.build(0.3, times=change)
    assert np.abs(expected[fixed]).min() > 0.1
    assert moved.watched_product(change.x.array) == pytest.approx(expected * fixed, abs=1e-9)
