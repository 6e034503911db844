"""The keys that say who took part and how groups are compared."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from sem_core.study.settings.base import Location, Name, OneOrMore, Section

_Contrast = Literal["groups", "slope", "change", "interaction", "mean"]


class Participants(Section):
    file: OneOrMore[Location] = Field(min_length=1)
    id_column: Name = "participant_id"
    group_column: Name = "group"


class Paired(Section):
    """Two sessions or two conditions of the same subjects: the first minus the second."""

    session: tuple[Name, Name] | None = None
    condition: tuple[Name, Name] | None = None

    @model_validator(mode="after")
    def _one_pair(self) -> Self:
        if (self.session is None) == (self.condition is None):
            raise ValueError("give either session or condition, like 'session: [post, pre]'")
        if self.levels[0] == self.levels[1]:
            raise ValueError(f"name two different {self.column}s")
        return self

    @property
    def column(self) -> str:
        return "session" if self.session else "condition"

    @property
    def levels(self) -> tuple[str, str]:
        return getattr(self, self.column)

    @property
    def label(self) -> str:
        """What stands in the results' session or condition column for the difference."""
        return " - ".join(self.levels)


class Permutation(Section):
    count: int | None = Field(None, ge=99, le=1_000_000)
    within: Name | None = None
    seed: int = Field(0, ge=0)


class Primary(Section):
    """Which analysis leads. What is not named is the study's first."""

    sample: Literal["gated", "all"] = "gated"
    contrast: _Contrast | None = None
    model: Name | None = None
    session: Name | None = None
    condition: Name | None = None


class Group(Section):
    compare: OneOrMore[Name] = Field(min_length=1)
    covariates: OneOrMore[Name] = ()
    categorical: OneOrMore[Name] = ()
    predictors: OneOrMore[Name] = ()
    paired: Paired | None = None
    tests: OneOrMore[Literal["welch", "ols", "student", "weighted", "permutation"]] = Field(
        ("welch",), min_length=1
    )
    adjust: Literal["fdr", "holm"] = "fdr"
    permutation: Permutation = Permutation()
    scale: Literal["standardized", "raw"] = "standardized"
    primary: Primary = Primary()

    @field_validator("compare", "covariates", "predictors", "tests")
    @classmethod
    def _distinct(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if len({name.casefold() for name in names}) < len(names):
            raise ValueError("the names must all be different")
        return names

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if {"welch", "ols"} <= set(self.tests):
            raise ValueError("welch and ols are one test, without and with covariates: list one")
        for name in self.categories:
            if name not in self.covariates or name in self.predictors:
                key = "categorical" if name in self.categorical else "permutation.within"
                raise ValueError(f"{key} names '{name}': list it under covariates, and there only")
        if self.primary_contrast not in self.contrasts:
            raise ValueError(f"primary.contrast must be one of: {', '.join(self.contrasts)}")
        if self.paired and self.primary_contrast != "slope":
            named = getattr(self.primary, self.paired.column)
            if named and (named == self.paired.label) == (self.primary_contrast == "groups"):
                raise ValueError(
                    f"the primary contrast, {self.primary_contrast}, is not tested in the "
                    f"{self.paired.column} '{named}': change primary.contrast"
                )
        return self

    @property
    def categories(self) -> tuple[str, ...]:
        """The covariates that are categories even if they are written as numbers."""
        within = self.permutation.within
        return (*self.categorical, within) if within else self.categorical

    @property
    def permutations(self) -> int:
        """How many to draw. Fewer do when they serve only the omnibus test's one p-value."""
        return self.permutation.count or (9999 if "permutation" in self.tests else 1999)

    @property
    def contrasts(self) -> list[_Contrast]:
        """The kinds of question that the study asks, with the default primary one first."""
        several = len(self.compare) > 1
        asked: dict[_Contrast, object] = {
            "interaction": several and self.paired,
            "change": self.paired,
            "groups": several,
            "slope": self.predictors,
        }
        return [kind for kind, present in asked.items() if present] or ["mean"]

    @property
    def primary_contrast(self) -> _Contrast:
        return self.primary.contrast or self.contrasts[0]
