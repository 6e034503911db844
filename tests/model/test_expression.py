"""Users' arithmetic: R's precedence, exact derivatives, and nothing but arithmetic."""

import numpy as np
import pytest

from sem_core import InputError
from sem_core.model.expression import _FUNCTIONS, parse_expression


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-a^2", -4),
        ("a^b^a", 512),
        ("a^-1", 0.5),
        ("a - b - 1", -2),
        ("12/a/b", 2),
        ("a*(b + 1e-1)", 6.2),
        ("a**b * -.5", -4),
        ("`L IFG` + 7Net.1", 12),
    ],
)
def test_precedence_and_names(text, value):
    values = {"a": 2, "b": 3, "L IFG": 5, "7Net.1": 7}
    assert parse_expression(text).evaluate(values) == pytest.approx(value)


@pytest.mark.parametrize("text", [*(f"{f}(a*b)" for f in _FUNCTIONS), "a^b/(a - 2*b) + (-a)^2"])
def test_derivatives_match_finite_differences(text):
    expression = parse_expression(text)
    values = {"a": np.array([0.3, 0.6, 0.9]), "b": 0.7, "unused": 1.0}
    for name, slope in expression.differentiate(values, list(values))[1].items():
        up, down = (expression.evaluate(values | {name: values[name] + h}) for h in (1e-6, -1e-6))
        np.testing.assert_allclose(slope, (up - down) / 2e-6, rtol=1e-6, atol=1e-9, strict=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("open('x')", r"open\(\) is not supported"),
        ("a[0]", r"unexpected '\['"),
        ("a b", "unexpected 'b'"),
        ("(a + b", "ends early"),
        ("", "ends early"),
        ("(" * 500 + "a" + ")" * 500, "nested at most"),
    ],
)
def test_anything_else_is_refused(text, message):
    with pytest.raises(InputError, match=f"here: .*{message}"):
        parse_expression(text, "here")


def test_outside_the_domain_is_nan():
    assert np.isnan(parse_expression("log(a)").evaluate({"a": -1}))
