"""Nazarythev et al.: the worked example (T_0 = 25, t = 7), and closed forms of the general model."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.studies.state_index import general, linear


@pytest.mark.parametrize("model", [linear, general])
@pytest.mark.parametrize(
    ("past", "future", "spent_y", "life_y"),
    [
        (0.8, 1.0, 5.6, 26.4),
        (1.1, 1.0, 7.7, 24.3),
        (0.8, None, 5.6, 31.25),  # printed as 33.4
        (1.1, None, 7.7, 22.7),
        (0.8, 1.1, 5.6, 24.6),
    ],
)
def test_the_papers_example(model, past, future, spent_y, life_y):
    fitted = model([(7.0, 1 - past * 7 / 25)], 25)
    assert fitted.spent_y(7) == pytest.approx(spent_y)
    assert fitted.marginal_life_y(future) == pytest.approx(life_y, abs=0.05)


def test_a_bent_history_integrates_to_its_closed_form():
    # Normative for 10 years, then 1 - S = 0.08 t - 0.4, so that the wear is 2 - 10/t.
    fitted = general([(10, 0.6), (15, 0.2)], 25)
    assert fitted.spent_y(15) == pytest.approx(10 + 10 - 10 * math.log(1.5))


def test_a_unit_that_follows_its_own_normative_curve_lasts_the_normative_life():
    curve = [(10, 0.9), (20, 0.5), (30, 0.0)]
    assert general(curve[:2], 30, curve).marginal_life_y(1.0) == pytest.approx(30)


@pytest.mark.parametrize("model", [linear, general])
def test_an_index_that_never_fell_has_no_end(model):
    assert model([(7, 1.0)], 25).marginal_life_y() is None
    assert model([(7, 1.0)], 25).marginal_life_y(1.0) == 32


@pytest.mark.parametrize("model", [linear, general])
def test_the_marginal_state_is_the_end_whatever_comes_next(model):
    assert model([(12, 0.0)], 25).marginal_life_y(0.5) == pytest.approx(12)


@given(st.floats(0.5, 60), st.floats(0, 0.9))
def test_one_point_gives_both_models_the_age_at_which_its_line_meets_zero(age_y, index):
    for model in (linear, general):
        assert model([(age_y, index)], 25).marginal_life_y() == pytest.approx(age_y / (1 - index), rel=1e-6)
