"""The rule for marks that stand for no value."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from matrixid.errors import Caution
from matrixid.missing import without_marks

FLOAT32 = np.finfo(np.float32)
MARKS = [-999, -999.25, -999.9, -9999, 9999, -99999, -32768, 32767, 65535, -2147483648]
MARKS += [1e20, -1e30, 1e30, 9.97e36, 9.969209968386869e36, 9.9e37, FLOAT32.max, FLOAT32.min]
seeds = st.integers(0, 2**32 - 1)
quick = settings(max_examples=150, deadline=None, derandomize=True)


@quick
@given(
    seeds,
    st.lists(st.sampled_from(MARKS), min_size=1, max_size=3),
    st.integers(-15, 1),
    st.sampled_from([0, 20, 293.15]),
    st.sampled_from([np.float32, float]),
)
def test_sentinels_are_left_out_and_nothing_else(seed, marks, exponent, level, kind):
    rng = np.random.default_rng(seed)
    values = level + 10.0**exponent * rng.normal(size=rng.integers(8, 200))
    places = rng.permutation(len(values))[: rng.integers(1, len(values) - 5)]
    values[places] = rng.choice(marks, len(places))
    values, notes = values.astype(kind), []
    expected = values.astype(float)
    expected[places] = np.nan
    np.testing.assert_array_equal(without_marks(values, notes=notes), expected)
    assert len(notes) == len(set(values[places]))


@quick
@given(seeds, st.sampled_from(MARKS[:-2]), st.floats(1e-4, 10), st.booleans())
def test_a_field_that_passes_through_a_sentinel_keeps_it(seed, mark, spread, shuffled):
    rng = np.random.default_rng(seed)
    x, y = np.meshgrid(*[np.linspace(0, 1, rng.integers(5, 30))] * 2)
    shape = (x + 0.37 * np.sin(2 * y)).ravel()
    values = mark + abs(mark) * spread * (shape - rng.choice(shape))
    values = rng.permutation(values) if shuffled else values
    np.testing.assert_array_equal(without_marks(values), values)


@quick
@given(seeds, st.integers(-40, 40))
def test_readings_in_any_unit_are_left_alone(seed, exponent):
    values, notes = 10.0**exponent * np.random.default_rng(seed).lognormal(0, 3, 50), []
    np.testing.assert_array_equal(without_marks(values, notes=notes), values)
    assert not notes


def test_masks_and_declared_marks_are_counted():
    values, notes = np.ma.array([1, 0, 2, 0, 5], mask=[0, 0, 0, 0, 1]), []
    result = without_marks(values, [0], origin="a.csv", notes=notes)
    np.testing.assert_array_equal(result, [1, np.nan, 2, np.nan, np.nan])
    assert "1 masked" in notes[0] and "2 value(s) of 0" in notes[1]


def test_a_sentinel_within_the_range_is_a_spike_or_in_doubt():
    values, notes = np.linspace(-20_000.5, 20_000, 400), []
    values[[250, 300, 301]] = -9999
    assert np.isnan(without_marks(values)).sum() == 3
    shuffled = np.random.default_rng(0).permutation(values)
    assert not np.isnan(without_marks(shuffled, notes=notes)).any()
    assert [type(note) for note in notes] == [Caution]


@pytest.mark.parametrize("mark", [0, -9999 + 273.15])
def test_a_remote_repeated_value_is_in_doubt(mark):
    notes = []
    without_marks([*np.linspace(293, 295, 20), mark, mark], notes=notes)
    assert [type(note) for note in notes] == [Caution]
