import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sem_core import InputError
from sem_core.model.identify.rank import jacobian_rank
from sem_core.model.syntax import parse_model


def written(text):
    return [
        (p.lhs, p.op, p.rhs, p.label, p.fixed, p.start)
        for p in parse_model(text).parameters
        if p.line
    ]


def test_arrows():
    text = "latent: X # hidden\nX -> A, NA, 1\nB <-- A, b, .5\nA <--> C, , -2e-1\nC \u2192 X"
    assert written(text) == [
        ("X", "=~", "A", "", 1.0, None),
        ("B", "~", "A", "b", None, 0.5),
        ("A", "~~", "C", "", -0.2, None),
        ("X", "~", "C", "", None, None),
    ]


def test_arrows_add_only_variances():
    added = [p for p in parse_model("A -> B; A -> C; D -> B; B <-> B, v").parameters if not p.line]
    assert [p.name for p in added] == ["A <-> A", "C <-> C", "D <-> D"]


@pytest.mark.parametrize(
    "name",
    ["7Networks_1", "L IFG", "Left-Amygdala", "a.b", "Pr\u00e9cun\u00e9us", "Broca's", "2001"],
)
def test_names_are_opaque_in_both_spellings(name):
    assert written(f"{name} -> B") == written(f"B ~ {name}") == [("B", "~", name, "", None, None)]


@pytest.mark.parametrize("name", ["<b>x</b>", "=1+1", "a;b", "a#b", "x -> y", "a,b", "1", "a~b"])
def test_anything_may_be_quoted(name):
    assert (
        written(f'"{name}" -> B') == written(f"B ~ '{name}'") == [("B", "~", name, "", None, None)]
    )


def test_lavaan_formulas_may_span_lines_and_stack_modifiers():
    text = "! comment\nf =~ NA*a + label('l')*a +\n  1e+1*b\n + start(2)*c ! more"
    assert written(text) == [
        ("f", "=~", "a", "l", None, None),
        ("f", "=~", "b", "", 10.0, None),
        ("f", "=~", "c", "", None, 2.0),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing", "empty"),
        ("A -> B\nB C", "line 2: expected one arrow"),
        ("A -> B -> C", "expected one arrow"),
        ("A -> B, 0.5", "', NA, 0.5'"),
        ("A -> B, NA", "no value"),
        ("A -> B, NA, 0,5", "Decimals take a point"),
        ("A -> A", "path to itself"),
        ("A <-> B\nB <-> A", "already given on line 1"),
        ("A -> B\nC ~ B", "one spelling"),
        ("latent: X\nA -> B", "no arrow leaves"),
        ("'A -> B", "never closed"),
        ("A -> ", "name is missing"),
        ("A -> lag(B)", "arrows can only leave them"),
        ("lag0(A) -> B", "cannot read"),
        ("f <~ a + b", "composites"),
        ("y ~ a*x\na > 0", "inequality"),
        ("y ~ equal('a')*x", "no parameter or label"),
        ("y ~ lower(0)*x", "modifier"),
        ("y ~ a*x + b*z\na == 2*b", "general constraints"),
        ("y ~ a*x\nd := a\nd == 0", "only labels"),
        ("y | t1 + t2\ny ~ x", "thresholds"),
        ("y ~*~ y", "scaling factors"),
        ("group: 1\ny ~ x", "blocks"),
        ("level: 1\ny ~ x", "blocks"),
        ("efa('e')*f + efa('e')*g =~ a + b", "exploratory"),
        ("y ~ x + z\n.p1. == .p2.", "automatic labels"),
        ("y ~ x + .p1.*z", "automatic labels"),
        ("y ~ 0.5?x", "shorthand"),
        ("y ~ a*x\nd := a*b", "line 2: 'b' is neither a label"),
        ("y ~ a*x\na := 2", "already in use"),
        ("A -> B, a\nd := system(a)", r"line 2: the function system\(\)"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(InputError, match=message):
        parse_model(text)


@settings(max_examples=400)
@given(
    st.lists(
        st.sampled_from(
            [
                *"ABC,;*+#'\"()!\n 10~",
                "->",
                "<->",
                "=~",
                "~~",
                "NA",
                "latent:",
                ":=",
                "==",
                "c(",
                "1e999",
                "start(",
            ]
        ),
        max_size=12,
    )
)
def test_only_our_own_errors_come_out(tokens):
    with contextlib.suppress(InputError):
        model = parse_model("".join(tokens))
        assert jacobian_rank(model).rank <= len(model.parameters)
