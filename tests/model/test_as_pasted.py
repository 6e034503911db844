"""Text as textbooks write it: what is refused, and what earns a note."""

import pytest

from sem_core import InputError
from sem_core.model import lexing
from sem_core.model.cautions import default_cautions, text_cautions
from sem_core.model.defaults import Defaults
from sem_core.model.structure import Structure
from sem_core.model.syntax import parse_model
from sem_core.study.load.models import model_warnings

GROWTH = "i =~ 1*a + 1*b + 1*c; s =~ 0*a + 1*b + 2*c"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("f =~ NA*0.5*a + b", "both freed by NA and fixed"),
        ("f =~ a + 0.5*b + 0.7*b", "two different values"),
        ("f =~ a + (1/0)*b", "undefined or too large"),
        ("f =~ a + 1e90*1e90*b", "too large"),
        ("f =~ a + (p/2)*b", "Arithmetic takes numbers alone"),
        ("f =~ a + rep(1, 2)*b", "not supported"),
        ('f =~ a + b + equal("f=~z")*c', "no parameter or label"),
        ('f =~ a + p*b + equal("q")*c', "no parameter or label"),
        ('f =~ a + p*b + equal("f=~b")*c', "Use 'p' here too"),
        ('y ~ x; y ~~ equal("x~~x")*y', "held at the sample's value"),
        ("p =~ 0", "no observed variable"),
        ("A -> B, C, D", "Each arrow needs a line"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        parse_model(text)


def test_a_contradiction_that_follows_lavaan_is_noted():
    model = parse_model("f =~ NA*a + 0.5*a + 0.5*b + NA*b + c")
    assert [row.fixed for row in model.paths] == [None, 0.5, None]
    assert [note.split(": ")[-1] for note in text_cautions(model)] == [
        "it is free.",
        "it is fixed at 0.5.",
    ]


@pytest.mark.parametrize("line", ["A -> B, C[x,y]", "A -> B, C[x,y],", "A -> B, C[x,y], NA, ,"])
def test_trailing_commas_and_generated_labels(line):
    assert parse_model(line).paths[0].label == "C[x,y]"


def test_a_label_that_is_a_variable_is_noted_in_studies_too():
    text = "A -> B, C\nB -> C"
    (warning,) = model_warnings("m", parse_model(text), text)
    assert "write two lines: 'A -> B' and 'A -> C'" in warning
    assert text_cautions(parse_model("A <-> B, C"), ["A", "B", "C"])
    assert not text_cautions(parse_model("A -> B, p; B -> C, p"), ["A", "B", "C"])


@pytest.mark.parametrize(
    ("text", "preset", "hinted"),
    [
        (GROWTH, "sem", True),
        (GROWTH, "cfa", True),
        ("i =~ a + 1*b + 1*c + 1*d; s =~ 0*a + b + c + 1*d", "sem", True),
        (GROWTH, "growth", False),
        (GROWTH + "; i + s ~ 1; a + b + c ~ 0*1", "sem", False),
        ("f =~ 1*a + 1*b + 1*c; g =~ 1*d + 1*e", "sem", False),
    ],
)
def test_text_that_looks_like_a_growth_curve_gets_a_hint(text, preset, hinted):
    model = parse_model(text, structure=Structure(defaults=Defaults(preset)))
    assert ("--defaults growth" in "".join(default_cautions(model, Defaults(preset)))) == hinted


def test_arrows_take_std_lv_but_no_defaults_of_lavaan():
    text = "latent: F; F -> a; F -> b; F -> c"
    scaled = parse_model(text, structure=Structure(defaults=Defaults(std_lv=True)))
    assert [row.name for row in scaled.parameters if row.fixed == 1] == ["F <-> F"]
    with pytest.raises(InputError, match="for lavaan syntax"):
        parse_model(text, structure=Structure(defaults=Defaults("growth")))


@pytest.mark.parametrize("piece", ["a{0} -> b{0}\n", "a{0} ~~ b{0};", "x{0} +\n"])
def test_an_oversized_model_is_refused_before_it_is_read(piece, monkeypatch):
    monkeypatch.delattr(lexing, "_mask")
    with pytest.raises(InputError, match="too large"):
        parse_model("".join(map(piece.format, range(20_000))))


def test_comments_do_not_count_towards_the_size():
    assert len(parse_model("# A -> C\n" * 5000 + "A -> B").paths) == 1


def test_signs_copied_from_a_typeset_page_are_read_but_names_keep_theirs():
    typeset = "f =\u223c a + \u22120.5\u2217b + \u2013.2*c\u20131; a \u02dc\u02dc '\u223cd'"
    assert parse_model(typeset) == parse_model("f =~ a + -0.5*b + -.2*c\u20131; a ~~ '\u223cd'")
    assert "\u223cd" in parse_model(typeset).observed
