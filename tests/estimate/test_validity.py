"""Each gate fails when it should, and only then."""

import numpy as np
import pytest
from pytest import approx

import sem_core
from tests.support import arrows, draw, population, row, triangle

RING = {"AB": 0.5, "BC": 0.5, "CD": 0.5, "DA": 0.5}


@pytest.mark.parametrize("seed", range(5))
def test_the_ring_gives_its_stable_solution_and_reports_the_twin(seed):
    result = sem_core.fit(arrows(RING), draw(RING, "ABCD", 2000, seed), seed=seed)
    assert result.status == "ok"
    assert list(result.parameters["estimate"][:4]) == approx([0.5] * 4, abs=0.07)
    assert "unstable twin" in result.notes[0]


def test_a_loop_that_only_fits_when_unstable_is_invalid():
    paths = {"AC": 0.8, "BD": 0.8, "CD": 1.6, "DC": -1.1}
    result = sem_core.fit(arrows(paths), cov=population(paths, "ABCD"), n=500)
    assert result.reasons == ["unstable"]
    assert row(result, "D", "~", "C")["estimate"] == approx(1.6)


def test_a_loop_without_a_finite_minimum_is_invalid():
    # A is C's only instrument, but correlates with D alone, so C -> D would have to be infinite.
    cov = triangle([[1], [0, 1], [0, 0.4, 1], [0.4, 0.3, 0.3, 1]], "ABCD")
    result = sem_core.fit("A -> C; B -> D; C -> D; D -> C; C <-> D", cov=cov, n=200)
    assert result.reasons == ["not_converged"]
    assert result.parameters["se"].isna().all()
    assert np.isnan(result.indices["chisq"])


def test_two_arrows_between_two_regions_are_refused():
    with pytest.raises(sem_core.InputError, match=r"not identified.*A -> B, B -> A"):
        sem_core.fit("A -> B\nB -> A", draw({"AB": 0.5}, "AB", 100))


def test_an_unidentified_part_is_named_and_gets_no_errors():
    data = draw({"AB": 0.5, "CD": 0.5, "DE": 0.5}, "ABCDE", 300)
    result = sem_core.fit("A -> B; A <-> B; C -> D; D -> E", data)
    assert result.reasons == ["paths_not_unique", "not_identified"]
    assert result.notes[1] == "The data do not determine A -> B, A <-> B, B <-> B."
    assert result.parameters["se"].isna().all()


def test_an_identified_model_can_be_empirically_unidentified():
    # The instrument has no effect in these data.
    result = sem_core.fit("A -> B; B -> C; B <-> C", cov=population({"BC": 0.5}, "ABC"), n=200)
    assert "not_identified" in result.reasons
    assert "B -> C" in " ".join(result.notes)


def test_an_equality_can_identify_a_loop():
    paths = {"AB": 0.3, "BA": 0.3}
    result = sem_core.fit("A -> B, p; B -> A, p", cov=population(paths, "AB"), n=100)
    assert result.status == "ok"
    assert list(result.parameters["estimate"][:2]) == approx([0.3, 0.3])


def test_a_negative_variance_is_inadmissible():
    cov = triangle([[1], [0.8, 1], [0.7, 0.4, 1]], "ABC")
    result = sem_core.fit("f =~ A + B + C", cov=cov, n=100, likelihood="wishart")
    assert result.reasons == ["inadmissible"]
    assert row(result, "A", "~~", "A")["estimate"] == approx(1 - 0.8 * 0.7 / 0.4)


def test_a_minimum_reached_once_is_not_trusted():
    paths = {
        "AC": 0.8,
        "BD": 0.8,
        "CD": 1.6,
        "DC": 1.1,
    }  # only the start beyond the loop's gain gets there
    result = sem_core.fit(arrows(paths), cov=population(paths, "ABCD"), n=500, starts=3)
    assert "minimum_not_replicated" in result.reasons


def test_fixed_values_that_make_the_first_guess_indefinite_are_survived():
    data = draw({"AB": 0.2, "BC": 0.3}, "ABC", 200)
    result = sem_core.fit("A <-> B, NA, 5; B -> C", data)
    assert result.status == "ok"
    assert row(result, "A", "~~", "A")["estimate"] * row(result, "B", "~~", "B")["estimate"] > 25


def test_no_degrees_of_freedom_is_untestable_not_perfect():
    result = sem_core.fit("A -> B", draw({"AB": 0.5}, "AB", 100))
    assert result.status == "ok"
    assert np.isnan([result.indices[name] for name in ("pvalue", "rmsea", "srmr", "cfi")]).all()
    assert "untestable" in result.summary()


def test_a_model_with_nothing_free_is_tested():
    model = "A -> B, NA, 0.5; A <-> A, NA, 1; B <-> B, NA, 1"
    result = sem_core.fit(model, cov=population({"AB": 0.5}, "AB"), n=100, likelihood="wishart")
    assert (result.status, result.indices["df"]) == ("ok", 3)
    assert result.indices["chisq"] == approx(0, abs=1e-9)
