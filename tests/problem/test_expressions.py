import numpy as np
import pytest
from inputs import at

from matrixid.errors import InputError
from matrixid.problem.expressions import MAX_DEPTH, MAX_LENGTH, parse


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*x^2", 19),
        ("-x^2", -9),
        ("2^3^2", 512),
        ("2^-1", 0.5),
        ("x² − y × 2", 1),
        ("1/2", 0.5),
        ("1/(x > 0)", 1),
        ("sin(pi/2) + ln(e) + log(e) + log10(100)", 5),
        ("hypot(x, y) + atan2(0, 1)", 5),
        ("min(x, y, 1) + max(x, y)", 5),
        ("(x < 4) + (y > 1)", 2),
        ("-(x < 4)", -1),
        ("2 < x < 3", 0),
        ("x > 5 or not y < 1 and x == 3", 1),
        ("x < 4 & y > 3", 1),
        ("where(x > y, 1, 2) + (10 if x < y else 20)", 12),
        ("x +\n  y", 7),
        ("+".join(["x"] * 900), 2700),
    ],
    ids=lambda value: str(value)[:30],
)
def test_value(text, expected):
    assert parse(text)(x=3, y=4, z=0) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').getcwd()", "only numbers"),
        ("x.__class__", "only numbers"),
        ("(lambda: 1)()", "only numbers"),
        ("[x for x in (1, 2)]", "only numbers"),
        ("'a' * 9", "only numbers"),
        ("1j", "only numbers"),
        ("1 << 99999", "only numbers"),
        ("eval(x)", "no function 'eval'"),
        ("sinn(x)", "Did you mean 'sin"),
        ("X", "Did you mean 'x'"),
        ("sin(x, y)", "2 arguments"),
        ("0,5*x", "decimals with a point"),
        ("x = 1", "Compare with '=='"),
        ("2x", "Write it like"),
        ("x # + y", "Write it like"),
        ("9^9^9^9", "infinite"),
        ("x * 9^9^9^9", "infinite"),
        ("1" + "0" * 400, "infinite"),
        ("-" * (MAX_DEPTH + 1) + "x", "nested"),
        ("(" * 5000 + "x" + ")" * 5000, "nested"),
        ("x" + " " * MAX_LENGTH, "at most"),
    ],
    ids=lambda value: value[:30],
)
def test_refusal(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text)


@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (0, 1e-9), (0, 1e6), (5.4e6, 100)])
def test_conditions_allow_for_rounding_in_any_units(origin, unit):
    box = np.array([[origin, 0, 0], [origin + unit, unit, 0]])
    shares = np.array([0, 0.001, 0.999, 1])
    exact = origin + unit * shares

    def chosen(text, x):
        return np.flatnonzero(parse(text).at(at(*zip(x, 0 * x, strict=True)), box)).tolist()

    for x in (exact, exact + 1e-8 * unit, exact - 1e-8 * unit):
        assert chosen(f"x == {origin + unit}", x) == chosen(f"x >= {origin + unit}", x) == [3]
        assert chosen(f"x <= {origin}", x) == chosen(f"x - {origin} == 0", x) == [0]
        assert chosen(f"(x - {origin})^2 == {unit**2}", x) == [3]
        assert chosen(f"x != {origin}", x) == [1, 2, 3]
    assert chosen(f"x < {origin + unit}", np.nextafter(exact, 0)) == [0, 1, 2]
    assert chosen(f"x < {origin + 1e-9 * unit}", exact) == [0]
