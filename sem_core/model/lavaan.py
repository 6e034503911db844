"""lavaan's spelling, with the defaults of its ``sem()``."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from sem_core.model.input_terms import variable_name
from sem_core.model.lexing import Text
from sem_core.model.table import Model, Parameter, assemble, check_size

_OPERATOR = re.compile(r"=\s*~|~\s*~|~")
_PLUS = r"(?<![\d.][eE])\+|(?<=[eE])\+(?!\d+\s*[*)])"  # not the sign of an exponent
_RESERVED = "<>~=*,()|:?!^"
_UNSUPPORTED = {
    r"~\*~": "scaling factors (~*~)",
    r"<~": "composites (<~)",
    r"[<>]": "inequality constraints (<, >)",
    r"\|": "thresholds (|)",
    r"^(group|level|block|class)\s*:": "blocks (group:, level:)",
    r"\?": "the start shorthand ? (write start(value)* instead)",
}


@dataclass(frozen=True)
class GroupSelector:
    """The group whose element of each ``c(...)`` is read, out of ``count`` if that is known."""

    index: int
    count: int | None

    def choose(self, modifier: Text) -> Text:
        vector = re.fullmatch(r"c\s*\((.*)\)", modifier.bare)
        if not vector:
            return modifier
        elements = modifier.part(vector.start(1), vector.end(1)).split(",")
        if len(elements) > 1 and self.count not in (None, len(elements)):
            fitted = f"{self.count} groups are" if self.count != 1 else "one group is"
            raise modifier.error(
                f"{modifier.raw} is for {len(elements)} groups, but {fitted} fitted",
                "Give one element a group, and name the column that holds the groups.",
            )
        return elements[self.index if len(elements) > 1 else 0]


def parse_lavaan(lines: Sequence[Text], origin: str, group: GroupSelector) -> Model:
    """Read the formulas, then add what ``lavaan::sem()`` would add."""
    rows: dict[tuple[str, str, str], Parameter] = {}
    freed: set[tuple[str, str, str]] = set()
    for formula in _formulas(lines):
        for lhs, op, term in _terms(formula):
            *modifiers, variable = term.split(r"\*")
            if variable.bare in ("0", "1") and op == "~":
                key = (lhs, "~1", "")
                if variable.bare == "0":  # y ~ 0 is y ~ 0*1
                    modifiers.append(variable)
            else:
                key = (lhs, op, variable_name(variable, _RESERVED, ":"))
            # Naming a term twice (NA*x + a*x) is how lavaan gives it two modifiers.
            row = rows.get(key, Parameter(*key, line=term.line))
            for modifier in map(group.choose, modifiers):
                if modifier.bare == "NA":
                    freed.add(key)
                else:
                    row = _modify(row, modifier, group)
            rows[key] = row
            check_size(0, len(rows), origin)
    table = _fix_markers(list(rows.values()), freed)
    latent = list(dict.fromkeys(row.lhs for row in table if row.op == "=~"))
    check_size(
        len({name for row in table for name in (row.source, row.target)}), len(table), origin
    )
    given = {row.cell for row in table}
    added = {row.cell: row for row in _defaults(table, latent) if row.cell not in given}
    return assemble([*table, *added.values()], latent, "lavaan", origin)


def _formulas(lines: Sequence[Text]) -> list[Text]:
    """Join formulas that run over several lines, and refuse what we do not support."""
    formulas: list[Text] = []
    for line in lines:
        if line.bare.startswith("!"):
            continue
        line = line.split("!")[0]
        for pattern, feature in _UNSUPPORTED.items():
            if re.search(pattern, line.bare):
                fix = "If the sign is part of a name, put the name in quotes."
                raise line.error(f"lavaan's {feature} are not supported", fix)
        if formulas and (formulas[-1].bare[-1] in "+~*" or line.bare[0] == "+"):
            formulas[-1] = formulas[-1].join(line)
        else:
            formulas.append(line)
    return formulas


def _terms(formula: Text) -> Iterator[tuple[str, str, Text]]:
    operators = list(_OPERATOR.finditer(formula.bare))
    if len(operators) != 1:
        fix = "Write 'B ~ A', 'F =~ A + B' or 'A ~~ B', or use arrows throughout: 'A -> B'."
        raise formula.error(f"expected one operator in '{formula.raw}'", fix)
    op = "".join(operators[0][0].split())
    for lhs in formula.part(0, operators[0].start()).split(_PLUS):
        if lhs.bare.startswith("efa("):
            raise lhs.error("lavaan's exploratory blocks (efa) are not supported")
        for term in formula.part(operators[0].end()).split(_PLUS):
            yield variable_name(lhs, _RESERVED, ":"), op, term


def _modify(row: Parameter, modifier: Text, group: GroupSelector) -> Parameter:
    call = re.fullmatch(r"([\w.]*)\s*\((.*)\)", modifier.bare)
    function, argument = (
        (call[1], modifier.part(call.start(2), call.end(2))) if call else ("", modifier)
    )
    argument = group.choose(argument)
    value = argument.number()
    if function == "start" and value is not None:
        return replace(row, start=value)
    if function not in ("", "label"):
        raise modifier.error(f"lavaan's modifier {modifier.raw} is not supported")
    if not function and value is not None:
        if row.fixed not in (None, value):
            raise modifier.error(f"'{row.name}' is fixed at two different values")
        return replace(row, fixed=value)
    label = argument.name(_RESERVED + "-/ ")
    if row.label not in ("", label):
        raise modifier.error(f"'{row.name}' has two labels")
    return replace(row, label=label)


def _fix_markers(rows: list[Parameter], freed: set[tuple[str, str, str]]) -> list[Parameter]:
    """Fix each factor's first loading at 1, unless the user freed it or gave a value."""
    seen: set[str] = set()
    for index, row in enumerate(rows):
        if row.op == "=~" and row.lhs not in seen:
            seen.add(row.lhs)
            if row.fixed is None and (row.lhs, row.op, row.rhs) not in freed:
                rows[index] = replace(row, fixed=1.0 if row.start is None else row.start)
    return rows


def _defaults(rows: Sequence[Parameter], latent: Sequence[str]) -> Iterator[Parameter]:
    """The variances and covariances that ``sem()`` adds, other than plain free variances."""
    loadings = [row for row in rows if row.op == "=~"]
    indicators = {row.rhs for row in loadings}
    outcomes = dict.fromkeys(row.lhs for row in rows if row.op == "~")
    predictors = dict.fromkeys(row.rhs for row in rows if row.op == "~")
    covarying = {name for row in rows if row.op in ("~~", "~1") for name in (row.lhs, row.rhs)}

    for factor in latent:  # a lone indicator is its factor, measured without error
        item, *others = (row.rhs for row in loadings if row.lhs == factor)
        if not others and item not in latent and sum(r.rhs == item for r in loadings) == 1:
            yield Parameter(item, "~~", item, fixed=0.0)

    roots = [name for name in latent if name not in indicators and name not in outcomes]
    ends = [name for name in outcomes if name not in predictors and name not in indicators]
    for names in (roots, sorted(ends, key=lambda name: name not in latent)):
        yield from (Parameter(a, "~~", b) for a, b in combinations(names, 2))

    explained = {*latent, *indicators, *outcomes, *covarying}
    given = [name for name in predictors if name not in explained]
    for index, first in enumerate(given):
        yield from (Parameter(first, "~~", second, exogenous=True) for second in given[index:])
