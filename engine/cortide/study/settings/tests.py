"""The study file's tables of tests."""

from abc import abstractmethod
from typing import Annotated, ClassVar, Self

from pydantic import Field, StrictInt, model_validator

from cortide.sections import Names, Number, Positive, Section, one_of
from cortide.stats.corrections import ADJUSTMENTS
from cortide.stats.formulas import parse_formula
from cortide.stats.null import MOST_PERMUTATIONS
from cortide.stats.permutation import CLUSTER_METHODS, CORRECTIONS, TAILS
from cortide_runtime.errors import InputError

Label = str | StrictInt | Number
Selector = dict[str, Label | list[Label]]
Side = str | Selector
Probability = Annotated[float, Field(gt=0, lt=1)]


class Test(Section):
    """What is tested where."""

    measure: str | None = None
    where: Selector = {}
    pool: bool = False
    within: Names | None = None
    alpha: Probability = 0.05
    match: bool = True
    min_windows: Annotated[int, Field(ge=1)] | None = None
    correction: str

    section: ClassVar[str]

    @property
    @abstractmethod
    def kind(self) -> str:
        """Its key in the table of designs."""


class Contrast(Test):
    """[contrasts.NAME]."""

    a: Side = {}
    b: Side | Number | None = None
    index: bool = False
    across: Annotated[list[Side], Field(min_length=2)] | None = None
    groups: str | None = None
    levels: Annotated[list[str], Field(min_length=2)] | None = None
    covariate: str | None = None
    test: str = "permutation"
    statistic: Annotated[str, one_of("t", "f", "log_f")] | None = None
    correction: Annotated[str, one_of(*CORRECTIONS, *CLUSTER_METHODS)] = "max"
    tail: Annotated[str, one_of(*TAILS)] = "two-sided"
    threshold: Positive | None = None
    cluster_alpha: Probability = 0.05
    n_permutations: Annotated[int, Field(ge=20, le=MOST_PERMUTATIONS)] | None = None

    section = "contrasts"

    @property
    def kind(self) -> str:
        return self.test

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given, between = self.model_fields_set, bool(self.groups or self.covariate)
        paired = self.b is not None and not isinstance(self.b, float)
        faults = {
            "Say what a is compared with: b, groups or covariate. "
            "Or list conditions under across.": (
                self.b is None and not between and not self.across
            ),
            "b needs a, the other side.": paired and not self.a and not isinstance(self.b, str),
            "across stands instead of a, b, groups and covariate.": (
                self.across and (self.a or self.b is not None or between)
            ),
            "Choose between groups and covariate.": self.groups and self.covariate,
            "levels needs groups, a column of the participants table.": self.levels
            and not self.groups,
            "index is (a - b) / (a + b), so b must be a side, not a number.": self.index
            and not paired,
            'threshold and cluster_alpha go with correction = "cluster".': (
                given & {"threshold", "cluster_alpha"} and self.correction != "cluster"
            ),
            "Choose between threshold and cluster_alpha.": {"threshold", "cluster_alpha"} <= given,
            "Clusters of log_f need a threshold.": (
                self.statistic == "log_f" and self.correction == "cluster" and not self.threshold
            ),
            "log_f compares a with b, or two groups, and cannot do both at once.": (
                self.statistic == "log_f"
                and (paired == bool(self.groups) or self.index or self.covariate)
            ),
            'across has only the statistic "F".': self.across and self.statistic not in (None, "f"),
            'Wilcoxon compares a with b, and needs the correction "fdr", "bonferroni" or "none".': (
                self.test == "wilcoxon"
                and (between or self.across or self.statistic or self.correction not in ADJUSTMENTS)
            ),
        }
        if fault := next((text for text, holds in faults.items() if holds), None):
            raise InputError(fault)
        return self


class Anova(Test):
    """[anovas.NAME]."""

    factors: Annotated[
        dict[str, Annotated[list[Label], Field(min_length=2)]], Field(min_length=1, max_length=2)
    ]
    test: str = "anova"
    correction: Annotated[str, one_of(*ADJUSTMENTS)] = "fdr"

    section = "anovas"

    @property
    def kind(self) -> str:
        return self.test

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.test == "friedman" and len(self.factors) > 1:
            raise InputError("Friedman's test has one factor. Remove the other.")
        return self


class Model(Test):
    """[models.NAME]."""

    formulas: Names
    correction: Annotated[str, one_of(*ADJUSTMENTS)] = "fdr"

    section = "models"

    @property
    def kind(self) -> str:
        return "model"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for formula in self.formulas:
            parse_formula(formula)
        return self
