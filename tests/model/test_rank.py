import pytest

from sem_core import InputError
from sem_core.model.identify.rank import jacobian_rank
from sem_core.model.mirrors import mirrors_of
from sem_core.model.ram import ram_of
from sem_core.model.syntax import parse_model


@pytest.mark.parametrize(
    ("text", "unidentified"),
    [
        ("A -> B; B -> C; B <-> C", set()),  # an instrument
        ("A -> B; B -> C; C -> D; D -> A", set()),
        ("A -> B, p; B -> A, p", set()),
        ("A -> B; A <-> B; B -> C; C -> D", {"A -> B", "A <-> B", "B <-> B"}),
        ("f =~ A + B + C", set()),
        ("f =~ NA*A + B + C + D", {"f -> A", "f -> B", "f -> C", "f -> D", "f <-> f"}),
        ("f =~ A + B; g =~ C + D", set()),
        ("f =~ A + B + C; g =~ D + E; f ~~ 0*g", {"g -> E", "g <-> g", "D <-> D", "E <-> E"}),
    ],
)
def test_textbook_cases(text, unidentified):
    assert set(jacobian_rank(parse_model(text)).unidentified) == unidentified


def test_a_fixed_loop_of_gain_one_is_refused():
    with pytest.raises(InputError, match="gain 1"):
        jacobian_rank(parse_model("A -> B, NA, 0.2; B -> A, NA, 5"))


@pytest.mark.parametrize(
    ("text", "flips"),
    [
        ("f =~ A + B + C", []),
        ("f =~ NA*A + B + C; f ~~ 1*f", [("f",)]),
        ("f =~ NA*A + l*B; g =~ NA*C + l*D; f ~~ 1*f; g ~~ 1*g", [("f", "g")]),
        ("f =~ NA*A + l*B; g =~ C + l*D; f ~~ 1*f", []),
    ],
)
def test_sign_mirrors_respect_fixed_values_and_equalities(text, flips):
    assert [mirror.latent for mirror in mirrors_of(ram_of(parse_model(text)))] == flips
