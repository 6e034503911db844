"""Whether a finding holds in each of a study's models, and in each of its variants."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sem_core.errors import count
from sem_core.group.adjust import ALPHA
from sem_core.report.content import Analysis, Content
from sem_core.report.text import wording

_MOST_LINES = 8


@dataclass(frozen=True)
class Robustness:
    """A path's finding of one sign, among the models or variants that ask the same of the path."""

    kind: str
    path: str
    question: str
    positive: bool
    found_in: tuple[str, ...]
    not_in: tuple[str, ...]
    untested_in: tuple[str, ...]


def across_models(content: Content, analysis: Analysis) -> list[Robustness]:
    wanted = {"sample": content.samples[0], "scale": content.scale}
    rows = (one.leading(one.rows.group_tests, **wanted) for one in content.rivals_of(analysis))
    return list(_holdings(pd.concat(rows), "model"))


def across_variants(content: Content) -> list[Robustness]:
    return list(_holdings(content.variants, "variant"))


def lines(holdings: list[Robustness]) -> list[str]:
    """A sentence for each, those that do not hold first."""
    ordered = sorted(holdings, key=lambda one: not one.not_in)
    shown = ordered if len(ordered) <= _MOST_LINES else ordered[: _MOST_LINES - 1]
    more = len(ordered) - len(shown)
    return [*map(_line, shown), *[f"{more} more are in the table."] * bool(more)]


def _holdings(rows: pd.DataFrame, by: str) -> Iterator[Robustness]:
    rows = _one_way_round(rows)
    for key, own in rows.groupby(["source", "target", "contrast", "term"], sort=False):
        signs = np.sign(own["difference"]).where(own["p_adjusted"] < ALPHA)
        tested = own["p"].notna()
        for sign in signs.dropna().unique():
            kinds = (signs == sign, tested & (signs != sign), ~tested)
            found, lacking, untested = (tuple(own[by][kind.to_numpy()]) for kind in kinds)
            path, question = wording.arrow(*key[:2]), wording.question_title(*key[2:])
            yield Robustness(by, path, question, bool(sign > 0), found, lacking, untested)


def _one_way_round(rows: pd.DataFrame) -> pd.DataFrame:
    """Where a variant subtracts the same groups the other way, turn it to the first way seen."""
    first: dict[frozenset[str], tuple[str, str]] = {}
    pairs = zip(rows["group_a"], rows["group_b"], rows["term"], strict=True)
    ways = [
        first.setdefault(frozenset((a, b)), (a, term)) if b else (a, term) for a, b, term in pairs
    ]
    turned = rows["group_a"].to_numpy() != [a for a, _ in ways]
    return rows.assign(
        term=[term for _, term in ways], difference=rows["difference"] * np.where(turned, -1, 1)
    )


def _line(one: Robustness) -> str:
    text = f"{one.path} ({one.question}) is {'above' if one.positive else 'below'} zero in "
    if one.not_in:
        text += f"{_quoted(one.found_in)}, but not clearly so in {_quoted(one.not_in)}."
    elif len(one.found_in) == 1:
        text += f"{_quoted(one.found_in)}, the only {one.kind} that tests it."
    else:
        text += f"each of the {count(len(one.found_in), one.kind)} that test it."
    return text + f" It could not be tested in {_quoted(one.untested_in)}." * bool(one.untested_in)


def _quoted(names: tuple[str, ...]) -> str:
    return wording.series(f"'{name}'" for name in names)
