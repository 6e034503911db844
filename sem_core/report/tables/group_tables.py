"""The page's tables of tests: a few columns of a result table, in words and rounded numbers."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from sem_core.group.adjust import ALPHA
from sem_core.report.content import Analysis, Content, Question, where
from sem_core.report.text import wording

MOST_PAIRS, _PAGE_ROWS = 60, 250


class Cell(NamedTuple):
    text: str
    value: float | None = None
    """What a number sorts by."""
    strong: bool = False

    @property
    def key(self) -> str:
        known = self.value is not None and math.isfinite(self.value)
        return f"{self.value:.6g}" if known else ""


@dataclass(frozen=True)
class Table:
    headers: tuple[str, ...]
    rows: tuple[tuple[Cell, ...], ...]

    def __bool__(self) -> bool:
        return bool(self.rows)

    @property
    def shown(self) -> tuple[tuple[Cell, ...], ...]:
        """The rows that the page lays out. A browser is slow with many, so the rest are data."""
        return self.rows if len(self.rows) <= 2 * _PAGE_ROWS else self.rows[:_PAGE_ROWS]

    @property
    def data(self) -> list[dict[str, list[Any]]]:
        """Each column's texts, its sort keys if it holds numbers, and its rows in bold."""
        return [
            {
                "text": [cell.text for cell in cells],
                "key": [] if cells[0].value is None else [cell.key for cell in cells],
                "strong": [row for row, cell in enumerate(cells) if cell.strong],
            }
            for cells in zip(*self.rows, strict=True)
        ]


Column = Callable[[Any], Cell]


def table(frame: pd.DataFrame, columns: Mapping[str, Column]) -> Table:
    """A cell for each row and column. Columns with nothing in them are left out."""
    records = list(frame.itertuples())
    made = {header: [column(row) for row in records] for header, column in columns.items()}
    kept = {h: cells for h, cells in made.items() if any(c.text not in ("", "n/a") for c in cells)}
    return Table(tuple(kept), tuple(zip(*kept.values(), strict=True)))


def text(name: str, spelling: Mapping[str, str] | None = None) -> Column:
    return lambda row: Cell((spelling or {}).get(getattr(row, name), getattr(row, name)))


def number(name: str, digits: int = 3) -> Column:
    """A column that the study lacks is empty."""
    return lambda row: Cell(wording.number(value := getattr(row, name, math.nan), digits), value)


def share(name: str) -> Column:
    return lambda row: Cell(wording.percent(value := getattr(row, name, math.nan)), value)


def p_value(name: str, decides: bool = False) -> Column:
    def cell(row: Any) -> Cell:
        p = getattr(row, name, math.nan)
        return Cell(wording.p_value(p), p, decides and p < ALPHA)

    return cell


def path(row: Any) -> Cell:
    name = wording.arrow(row.source, row.target, getattr(row, "edge", "path"))
    return Cell(name, strong=getattr(row, "p_adjusted", 1) < ALPHA)


def tests(content: Content, analysis: Analysis, question: Question) -> Table:
    """One question's tests in the sample that is shown, beside the other sample's verdict."""
    samples = content.samples[:: 1 if content.shown_sample(analysis) == content.samples[0] else -1]
    first, other = (analysis.tests_of(sample, content.scale, question) for sample in samples)
    means = {
        f"Mean in {first[f'group_{side}'].iloc[0]}": _mean(f"mean_{side}") for side in ("a", "b")
    }
    if question[0] == "mean":  # the estimate is the mean
        means = {}
    columns = {"Path": path, **means, **_inference(), "Hedges' g": number("hedges_g", 2)}
    columns[f"Adjusted p, {wording.SAMPLES[samples[1]]}"] = p_value("beside", True)
    rows = first.assign(beside=other["p_adjusted"].to_numpy())
    return table(rows, columns | {"Note": text("note")})


def completed(content: Content, analysis: Analysis) -> Table:
    """Each path's test beside the same test in the completed model."""
    wanted = {"sample": content.shown_sample(analysis), "scale": content.scale}
    rows = analysis.leading(analysis.rows.group_tests, **wanted)
    columns = {
        "Estimate": number("difference"),
        "Adjusted p": p_value("p_adjusted", True),
        "Estimate, completed": number("difference_completed"),
        "Adjusted p, completed": p_value("p_adjusted_completed", True),
        "Note": text("note_completed"),
    }
    rows = rows if len(analysis.rows.group_omitted) else rows[:0]
    return table(rows, {"Path": path, **_apart(rows), **columns})


def omitted(content: Content, analysis: Analysis) -> Table:
    """The pairs that the model leaves unjoined; of very many, those with the clearest effects."""
    wanted = {"sample": "all", "scale": content.scale}
    rows = analysis.leading(analysis.rows.group_omitted, **wanted).dropna(subset="p")
    rows = rows.sort_values("p", kind="stable")[:MOST_PAIRS]
    return table(rows, {"Pair": path, **_apart(rows), **_inference(), "Note": text("note")})


def comparability(content: Content, analysis: Analysis) -> Table:
    """A row for each measure or category, and a column for each group."""
    rows = where(analysis.rows.group_sample, sample=content.shown_sample(analysis))

    def described(row: Any) -> Cell:
        if row.role == "size":
            return Cell(wording.number(row.n, 0), row.n)
        if row.category:
            return Cell(f"{wording.number(row.n, 0)} ({wording.percent(row.mean)})", row.mean)
        mean, sd = (
            wording.number(x, wording.digits_for(row.sd, least=1)) for x in (row.mean, row.sd)
        )
        return Cell(f"{mean} ± {sd}" if row.n > 1 else mean, row.mean)

    body = []
    for (measure, category), groups in rows.groupby(["measure", "category"], sort=False):
        records = list(groups.itertuples())
        name = wording.SAMPLE_MEASURES.get(measure)
        name = wording.sentence(name) if name else measure
        cells = [Cell(f"{name}: {category}" if category else name), *map(described, records)]
        if len(content.groups) > 1:
            p = records[0].p
            cells.append(Cell("" if math.isnan(p) else wording.p_value(p), p, p < ALPHA))
        body.append((*cells, Cell("yes" if records[0].role == "covariate" else "")))
    headers = ("Measure", *content.groups, *(["p"] if len(content.groups) > 1 else []))
    if content.covariates:
        return Table((*headers, "Adjusted for"), tuple(body))
    return Table(headers, tuple(row[:-1] for row in body))


def every_test(analysis: Analysis) -> Table:
    """On both scales, in both samples and by every test."""
    rows = analysis.rows.group_tests
    columns = {"Path": path, **_apart(rows), **_inference(), "Note": text("note")}
    return table(rows, columns)


def effects(content: Content, analysis: Analysis) -> Table:
    rows = analysis.leading(analysis.rows.group_effects, scale=content.scale)
    columns = {"Effect": text("effect"), "Of": path, **_apart(rows), **_inference()}
    return table(rows, columns | {"Note": text("note")})


def means(content: Content, analysis: Analysis) -> Table:
    rows = where(analysis.rows.group_means, effect="direct", test="student", scale=content.scale)
    columns = {"Path": path, "Group": text("group"), **_apart(rows), "n": number("n", 0)}
    return table(rows, columns | _inference("mean") | {"Note": text("note")})


def omnibus(content: Content, analysis: Analysis) -> Table:
    rows = where(analysis.rows.group_omnibus, scale=content.scale)
    return table(
        rows,
        {
            "Paths": lambda row: path(row) if row.source else Cell("all at once"),
            "Among": text("term"),
            "Contrast": text("contrast"),
            "Sample": text("sample", wording.SAMPLES),
            "Test": text("test", {"anova": "Welch's analysis of variance"}),
            "n": number("n", 0),
            "Statistic": number("statistic", 2),
            "p": p_value("p"),
            "Adjusted p": p_value("p_adjusted", True),
            "Note": text("note"),
        },
    )


def across_models(content: Content, analysis: Analysis) -> Table:
    """Each path's estimate and adjusted p in every model that has it."""
    rivals, cells = content.rivals_of(analysis), {}
    for column, rival in enumerate(rivals):
        for question in rival.questions:
            for row in rival.tests_of(content.samples[0], content.scale, question).itertuples():
                outcome = "not tested"
                if not math.isnan(row.p):
                    outcome = f"{wording.estimate(row)[0]} ({wording.p_is(row.p_adjusted)})"
                key = (wording.arrow(row.source, row.target), wording.question_title(*question))
                cells[key, column] = Cell(outcome, row.difference, row.p_adjusted < ALPHA)
    absent = Cell("not in the model", math.nan)
    rows = (
        (*map(Cell, key), *(cells.get((key, column), absent) for column in range(len(rivals))))
        for key in dict.fromkeys(key for key, _ in cells)
    )
    return Table(
        ("Path", "Question", *(compared.keys["model"] for compared in rivals)), tuple(rows)
    )


def variants(content: Content) -> Table:
    rows = content.variants
    columns = {"Path": path, "Variant": text("variant"), **_apart(rows)}
    columns |= {"n": lambda row: Cell(wording.number(n := _size(row), 0), n)}
    return table(rows, columns | _inference() | {"Note": text("note")})


def _size(row: Any) -> float:
    return row.n_a + (row.n_b if row.group_b else 0)


def _mean(name: str) -> Column:
    def cell(row: Any) -> Cell:
        value = getattr(row, name)
        return Cell(wording.number(value, wording.digits_for(row.mean_a, row.mean_b)), value)

    return cell


def _inference(name: str = "difference") -> dict[str, Column]:
    return {
        "Estimate" if name == "difference" else "Mean": lambda row: Cell(
            wording.estimate(row, name)[0], getattr(row, name)
        ),
        "95% interval": lambda row: Cell(wording.estimate(row, name)[1], row.ci_low),
        "p": p_value("p"),
        "Adjusted p": p_value("p_adjusted", True),
    }


def _apart(rows: pd.DataFrame) -> dict[str, Column]:
    """The columns that tell these rows apart."""
    spellings = {"sample": wording.SAMPLES, "scale": wording.SCALES}
    names = ("model", "session", "condition", "contrast", "term", "sample", "scale", "test")
    return {
        name.capitalize(): text(name, spellings.get(name))
        for name in names
        if name in rows and rows[name].nunique() > 1
    }
