"""The formulas and columns that the config asks for, before any data is read."""

from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

from casecohort_lib.config.settings import Intake
from casecohort_lib.data.values.variables import rekeyed
from casecohort_lib.errors import Findings, InputError, quoted, suggestion
from casecohort_lib.formula.syntax import parse_expression
from casecohort_lib.formula.terms import Formula, is_call, parse_formula
from casecohort_lib.study.cohort import EXPOSURE
from casecohort_lib.study.intake.conditions import parse_condition
from casecohort_lib.study.intake.times import origin_column

NOTHING = Formula({}, ())


@dataclass(frozen=True)
class Wanted:
    """An analysis's formulas, parsed, and the columns that they read."""

    formula: Formula
    predictors: dict[str, Formula]  # by imputed covariate
    predictions: dict[str, str]  # imputed covariate → the column of the user's own predictions
    markers: list[str]
    scanning: bool
    causes: dict[str, Formula]  # of those with a formula of their own
    against: Formula  # of `performance.against`
    losses: Formula  # of `missing.formula`
    groupings: dict[str, str]  # a modifier or the like → the text of its factor
    described: list[str]  # the columns of Table 1

    @classmethod
    def of(cls, intake: Intake, markers: list[str], findings: Findings) -> "Wanted":
        """Parse the config's formulas. One that cannot be read is a problem, and is left empty."""

        def parsed(text: str | None, key: str) -> Formula:
            with findings.collecting():
                formula = NOTHING if text is None else parse_formula(text, key)
                if text is None or formula.terms or key.startswith("calibration"):
                    return formula
                raise InputError(f"'{key}' has no term. Name the covariates, as in 'sex + age'.")
            return NOTHING

        calibration = intake.calibration
        further = intake.further
        formula = parsed(intake.terms.formula, "formula")
        if intake.scan and formula.terms and EXPOSURE not in formula.columns:
            findings.problem(
                f"'scan' puts each column in turn for {EXPOSURE!r}, which 'formula' lacks. "
                f"Write it as in '{EXPOSURE} + age'."
            )
        if intake.scan and intake.selection.by:
            for name, factor in formula.factors.items():
                if EXPOSURE in factor.columns and factor.learns:
                    findings.problem(
                        f"In a scan with 'by', each group would learn its own {name!r}, so their "
                        "estimates could not be pooled. State the points, as in cut(exposure, [1, "
                        "2]) or rcs(exposure, knots=[1, 2, 4]); or use log(exposure) and "
                        "'scan.per_sd'."
                    )
        for name in [*calibration.impute, *calibration.predictions]:
            if formula.terms and not rekeyed({name: None}, formula.columns):
                findings.warn(
                    f"'calibration.impute' lists {name!r}, which is not in the formula, so it is "
                    "not imputed." + suggestion(name, formula.columns)
                )
        against = further.performance.against if further.performance else None
        score = None if against is None else against.formula or f"`{against.column}`"
        groupings = {}
        for key, name in further.groupings:
            if in_formula := formula.factor_named(name):
                groupings[name] = formula.texts[in_formula]
                continue
            # A column keeps the spelling that the formula gives it.
            column = next(iter(rekeyed({name: None}, formula.columns)), None)
            is_function = column is None and is_call(name)
            own = parsed(name if is_function else f"`{column or name.strip('`')}`", key)
            if len(own.texts) > 1:
                findings.problem(f"'{key}': {name!r} is not one column, or one function of it.")
            if own.texts:
                groupings[name] = next(iter(own.texts.values()))
        predictors = {
            name: parsed(text, f"calibration.impute.{name}")
            for name, text in rekeyed(calibration.impute, formula.columns).items()
        }
        causes = {}
        for name, cause in further.competing.items():
            own = parsed(cause.formula or intake.terms.formula, f"competing.{name}.formula")
            if set(map(frozenset, own.terms)) != set(map(frozenset, formula.terms)):
                causes[name] = own
        describe = further.describe
        return cls(
            formula=formula,
            predictors=predictors,
            predictions=rekeyed(calibration.predictions, formula.columns),
            markers=markers,
            scanning=bool(intake.scan),
            causes=causes,
            against=parsed(score, "performance.against"),
            losses=parsed(intake.losses.formula, "missing.formula"),
            groupings=groupings,
            described=[*describe.columns, *describe.medians] if describe else [],
        )

    @property
    def covariates(self) -> list[str]:
        """The main model's columns, except a scan's exposure. Whoever lacks one is lost."""
        return [c for c in self.formula.columns if c != EXPOSURE or not self.scanning]

    @property
    def modelled(self) -> list[str]:
        """The covariates of the outcome and of the competing causes."""
        return [*self.covariates, *(c for each in self.causes.values() for c in each.columns)]

    @property
    def predictor_columns(self) -> list[str]:
        """The columns from which calibration imputes covariates."""
        return [column for formula in self.predictors.values() for column in formula.columns]

    def grouping_columns(self, name: str) -> tuple[str, ...]:
        """The columns that the grouping so named reads."""
        return parse_expression(self.groupings[name]).columns if name in self.groupings else ()

    def further_columns(self, intake: Intake) -> list[str]:
        """The columns that only a further estimate needs. Whoever lacks one is lost to it alone."""
        named = [name for key, name in intake.further.groupings if key != "describe.by"]
        factors = [parse_expression(self.groupings[name]) for name in named]
        columns = [*self.modelled, *self.against.columns]
        columns += [column for factor in factors for column in factor.needed_columns]
        return [name for name in dict.fromkeys(columns) if name not in self.covariates]

    @property
    def variables(self) -> list[str]:
        """The columns that the cohort keeps under their own names."""
        grouped = (column for name in self.groupings for column in self.grouping_columns(name))
        others = (*self.against.columns, *self.losses.columns, *grouped, *self.described)
        return list(dict.fromkeys([*self.modelled, *self.predictor_columns, *others]))

    def is_imputed(self, name: str) -> bool:
        """Whether calibration imputes this covariate, or takes the user's predictions of it."""
        return name in self.predictors or name in self.predictions


def before_the_event(intake: Intake, wanted: Wanted) -> dict[str, list[str]]:
    """By key, the columns whose values must be known before a person's follow-up ends."""
    columns = {
        "formula": wanted.covariates,
        "scan": wanted.markers,
        **{f"competing.{name}.formula": own.columns for name, own in wanted.causes.items()},
        "baseline_strata": intake.terms.baseline_strata,
        "by": [intake.selection.by] if intake.selection.by else [],
        "performance.against": wanted.against.columns,
    }
    for key, name in intake.further.groupings:
        if key != "describe.by":
            columns[key] = [*columns.get(key, ()), *wanted.grouping_columns(name)]
    return columns


def columns_of_people(
    intake: Intake, wanted: Wanted, findings: Findings
) -> tuple[list[str], list[str]]:
    """With episodes, the columns to read from a person's first row, and those from their last.

    How follow-up began and ended describes the person, wherever their rows are split.
    """
    outcome = intake.outcome
    read = wanted.variables

    def spellings(*names: str | None) -> list[str]:
        given = [name for name in names if name is not None]
        return [*given, *rekeyed(dict.fromkeys(given), read)]

    first = spellings(outcome.entry)
    if intake.selection.episodes and (moving := [c for c in first if c in wanted.modelled]):
        findings.warn(
            f"'formula' holds {moving[0]!r}, the start of each row, so the results depend on where "
            "rows were split. For the person's own time of entry, use a column that repeats it."
        )
        first = []
    statuses = (cause.status for cause in intake.further.competing.values())
    others = replace(wanted, losses=NOTHING).variables
    loss_alone = [name for name in wanted.losses.columns if name not in (*others, *first)]
    return first, [*spellings(outcome.time, outcome.status, *statuses), *loss_alone]


def design_columns(intake: Intake) -> dict[str, list[str]]:
    """By key, the columns that say who is analysed and how they were sampled."""
    sampling = intake.sampling
    selection = intake.selection
    nested = intake.sampling.nested
    named = {
        "id": [selection.id],
        "subcohort": [sampling.subcohort],
        "weights": [sampling.weights_column],
        "missing": [intake.losses.weights, *(intake.losses.strata or ())],
        "by": [selection.by],
        "strata": [*sampling.strata],
        "sets": [sampling.sets],
        "nested": [nested.controls, *nested.match, *nested.within] if nested else [],
        "calibration.auxiliaries": [*intake.calibration.columns],
    }
    return {key: [n for n in names if isinstance(n, str)] for key, names in named.items()}


def outcome_columns(intake: Intake, findings: Findings) -> list[str]:
    """The columns of follow-up and its end, and those that conditions read."""
    outcome = intake.outcome
    conditions = {"subset": intake.selection.subset}
    names = [outcome.time, outcome.entry, origin_column(outcome), outcome.status]
    names += [cause.status for cause in intake.further.competing.values()]
    for key, condition in (conditions | intake.sampling.conditions).items():
        with findings.collecting():
            names += parse_condition(condition, key).columns if condition else ()
    return [name for name in names if name is not None]


def matching_markers(pattern: str, names: list[str]) -> list[str]:
    """The columns that `scan.pattern` matches, in any letter case. There must be one."""
    markers = [name for name in names if fnmatchcase(name.casefold(), pattern.casefold())]
    if not markers:
        raise InputError(
            f"'scan.pattern': no column matches {pattern!r}. The columns are {quoted(names, 12)}."
        )
    return markers
