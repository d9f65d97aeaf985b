"""From a config to each analysis's settings: inheritance, and which options go together."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, get_args

from casecohort_lib import limits
from casecohort_lib.config import settings
from casecohort_lib.config.combinations import reconcile
from casecohort_lib.config.keys import EVERY_COLUMN, Analysis, Data, File, JoinedFile, Scan
from casecohort_lib.config.labels import Labels
from casecohort_lib.config.parsing import parse_analysis
from casecohort_lib.config.sections import as_text
from casecohort_lib.config.settings import Settings
from casecohort_lib.data.source import ColumnCodes, Source
from casecohort_lib.errors import Findings, InputError, Notice, counted, suggestion
from casecohort_lib.stats.kinds import AuxiliaryMethod

METHODS: tuple[AuxiliaryMethod, ...] = get_args(AuxiliaryMethod)
_NAME = re.compile(r"\w([\w .+()-]*[\w+()-])?")
_RESERVED = re.compile(
    r"history|logs|figures|tables\.(docx|xlsx)|.*\.(parquet|csv|html|json|md|txt)", re.IGNORECASE
)


@dataclass(frozen=True)
class Study:
    """A whole config: the path of its results folder, and each analysis's settings by name."""

    results: str
    analyses: dict[str, Settings]


def resolve_study(config: Mapping[str, Any], file: str, data: str | None = None) -> Study:
    """Give each analysis the top-level keys that it does not replace, and check them all.

    `file` names the config in messages, and `data` replaces the path of its data. Raises InputError
    with every problem found.
    """
    top = dict(config)
    results = as_text(top.pop("results", None) or "results")
    named = top.pop("analyses", None) or {"main": {}}
    if not isinstance(results, str) or "\0" in results:
        raise InputError(f"{file}: 'results' must be the path of a folder.")
    if not isinstance(named, dict) or not all(isinstance(v or {}, dict) for v in named.values()):
        raise InputError(f"{file}: 'analyses' must map each name to the keys that it replaces.")
    if len(named) > limits.ANALYSES:
        raise InputError(f"{file}: there are more than {limits.ANALYSES:,} analyses.")
    findings = Findings()
    for key in top:
        if key not in Analysis.model_fields and (hint := suggestion(key, ["results", "analyses"])):
            findings.problem(f"{file}: unknown key {key!r}.{hint}")
    _check_names(list(named), file, findings)
    findings.raise_problems()
    analyses = {}
    for name, own in named.items():
        keys = {**top, **(own or {})}
        if data is not None:
            stated = keys.get("data")
            keys["data"] = {**stated, "path": data} if isinstance(stated, dict) else data
        with findings.collecting():
            analyses[name] = resolve(name, keys, set(own or ()), file)
            if analyses[name].source is None:
                raise InputError(f"{file}: the key 'data' is missing. Add it, or use --data.")
    findings.raise_problems()
    return Study(results, analyses)


def _check_names(names: list[str], file: str, findings: Findings) -> None:
    """Note each analysis whose name cannot be that of a folder among the results."""
    seen: set[str] = set()
    for name in names:
        start = f"{file}: the analysis name {name[: limits.NAME_LENGTH]!r}"
        if not _NAME.fullmatch(name) or len(name.encode()) > limits.NAME_LENGTH:
            findings.problem(
                f"{start} cannot name a folder. Use up to {limits.NAME_LENGTH} letters, digits, "
                "spaces and _ . + - ( ), and start with a letter or digit."
            )
        elif _RESERVED.fullmatch(name) or name.casefold() in seen:
            findings.problem(f"{start} is taken in the results folder. Choose another.")
        seen.add(name.casefold())


def resolve(name: str, keys: Mapping[str, Any], own: set[str], file: str | None) -> Settings:
    """Check one analysis's `keys`, and arrange them as the stages need them.

    `own` are the keys that the analysis sets itself; the others are inherited. `file` names the
    config in messages, and is None for a call from Python.
    """

    def where(key: str) -> str:
        unknown = not key and not own <= set(Analysis.model_fields)
        inside = f"analysis {name!r}: " if key in own or unknown else ""
        return f"{file}: {inside}" if file else ""

    if "results" in own:
        raise InputError(f"{where('results')}'results' may stand at the top level only.")
    analysis = parse_analysis(keys, where)
    findings = Findings()
    analysis = reconcile(analysis, own, findings)
    _check_values(analysis, own, findings)
    _check_limits(analysis, findings)
    if findings.problems:
        start = f"{file}: analysis {name!r}: " if file else ""
        raise InputError.of_all(problem.after(start) for problem in findings.problems)
    return _as_settings(name, analysis, findings.warnings)


def _check_values(analysis: Analysis, own: set[str], findings: Findings) -> None:
    """Note the clashes that depend on keys' values, which the table of rules cannot state."""
    # At the top level it serves `casecohort pool` too.
    if "pooling" in own and analysis.pooling and analysis.by is None:
        findings.problem("'pooling' cannot be used: there is no 'by'. Remove it.")
    if analysis.scan and analysis.risk:
        findings.warn("A scan gives no risks: 'risk' serves only to build auxiliaries, if any.")
    calibration = analysis.calibration
    if calibration and (methods := set(calibration.auxiliaries) & set(METHODS)):
        if len(calibration.auxiliaries) > 1:
            findings.problem(
                f"'calibration.auxiliaries' mixes {min(methods)!r} with others. "
                "Give one method, or a list of columns."
            )
    elif calibration and calibration.impute:
        findings.problem(
            f"'calibration.auxiliaries' is not one of {', '.join(METHODS)}, so it names columns, "
            "which leave 'calibration.impute' without use. Remove one of the two."
            + suggestion(calibration.auxiliaries[0], METHODS)
        )


def _check_limits(analysis: Analysis, findings: Findings) -> None:
    """Note a request for more contrasts or comparisons of risks than are allowed."""
    contrasts = len(analysis.contrasts or ())
    periods = len(analysis.periods.cuts) + 1 if analysis.periods else 1
    if contrasts * periods > limits.CONTRASTS:
        in_each = f" in each of {periods} periods" if analysis.periods else ""
        findings.problem(
            f"'contrasts' asks for {counted(contrasts, 'contrast')}{in_each}, and the limit is "
            f"{limits.CONTRASTS:,} in all. Keep fewer, or share them among several analyses."
        )
    risk = analysis.risk
    if risk and risk.compare and len(risk.compare) * len(risk.intervals) > limits.RISK_COMPARISONS:
        findings.problem(
            f"'risk.compare' asks for {counted(len(risk.compare), 'pair')} in "
            f"{counted(len(risk.intervals), 'interval')}, and the limit on pairs × intervals is "
            f"{limits.RISK_COMPARISONS:,}. Keep fewer, or share them among several analyses."
        )


def _source(file: File) -> Source:
    return Source(
        **file.model_dump(exclude={"missing_values", "join", "id"}),
        missing_values=tuple(file.missing_values.get(EVERY_COLUMN, ())),
        missing_by_column=tuple(
            ColumnCodes(column, tuple(codes))
            for column, codes in file.missing_values.items()
            if column != EVERY_COLUMN
        ),
        id=file.id if isinstance(file, JoinedFile) else None,
        join=tuple(map(_source, file.join)) if isinstance(file, Data) else (),
    )


def _as_settings(name: str, keys: Analysis, notices: list[Notice]) -> Settings:
    weights = keys.weights
    missing = keys.missing
    risk = keys.risk
    scan = keys.scan
    auxiliaries = keys.calibration.auxiliaries if keys.calibration else []
    method = next((each for each in METHODS if each in auxiliaries), None)
    impute = keys.calibration.impute if keys.calibration else {}
    intervals = risk.intervals if risk else []
    return Settings(
        name=name,
        source=_source(keys.data) if keys.data else None,
        selection=settings.Selection(
            id=keys.id,
            subset=keys.subset,
            by=keys.by,
            episodes=bool(keys.episodes),
            imputations=keys.imputations,
        ),
        outcome=settings.Outcome(
            time=keys.time,
            entry=keys.entry,
            origin=keys.origin,
            status=keys.status,
            event=keys.event,
            follow_up=keys.follow_up,
        ),
        sampling=settings.Sampling(
            subcohort=keys.subcohort,
            strata=keys.strata,
            cohort_size=keys.cohort_size,
            weights_column=(weights.column or weights.probabilities) if weights else None,
            weights_are_probabilities=bool(weights and weights.probabilities),
            sampling_fraction=keys.sampling_fraction,
            also_sampled=keys.also_sampled,
            sampled=keys.sampled,
            nested=keys.nested,
            sets=keys.sets,
        ),
        weighting=settings.Weighting(
            bernoulli=keys.sampling == "bernoulli",
            poststratified=bool(weights and weights.kind == "poststratified"),
        ),
        terms=settings.Terms(
            formula=keys.formula,
            categorical=keys.categorical,
            baseline_strata=keys.baseline_strata,
            periods=keys.periods,
        ),
        method=settings.Method(
            estimator=keys.estimator,
            efron=keys.ties == "efron",
            seed=1 if keys.seed is None else keys.seed,
        ),
        losses=settings.Losses(
            strata=missing.strata if missing else None,
            weights=missing.weights.column if missing and missing.weights else None,
            formula=missing.formula if missing else None,
        ),
        calibration=settings.CalibrationSettings(
            method=method,
            columns=[] if method else auxiliaries,
            impute={key: how.predictors for key, how in impute.items() if how.predictors},
            predictions={key: how.column for key, how in impute.items() if how.column},
        ),
        auxiliary_intervals=intervals if method in ("shin", "breslow_lumley") else [],
        risk=settings.Risk(
            intervals=intervals,
            profiles=risk.profiles if risk else {},
            standardize=(risk.standardize or {}) if risk else {},
            compare=(risk.compare or []) if risk else [],
            log_log=bool(risk and risk.limits == "log_log"),
        ),
        further=settings.Further(
            subgroups=keys.subgroups,
            describe=keys.describe,
            competing=keys.competing or {},
            incidence=keys.incidence or [],
            performance=keys.performance,
        ),
        contrasts=keys.contrasts or {},
        reference=keys.reference or {},
        scan=_scan(scan),
        per_sd=bool(scan and scan.per_sd),
        confidence=keys.confidence,
        hartung_knapp=bool(keys.pooling and keys.pooling.hartung_knapp),
        labels=keys.labels or Labels(),
        figures=keys.figures or [],
        notices=notices,
        resolved=_as_config(keys),
    )


def _scan(scan: Scan | None) -> settings.Scan:
    if scan is None:
        return settings.Scan(columns=None, pattern=None, batches=0)
    batches = min(scan.batches, len(scan.columns)) if scan.columns else scan.batches
    return settings.Scan(columns=scan.columns, pattern=scan.pattern, batches=batches)


def _as_config(analysis: Analysis) -> dict[str, Any]:
    """The analysis in the config's own spelling, which resolves to the same settings again."""
    keys = analysis.model_dump(exclude_none=True)
    keys["weights"] = keys.get("weights", {"kind": "design"})
    for section in (keys, keys.get("missing", {})):
        if "kind" in section.get("weights", ()):
            section["weights"] = section["weights"]["kind"]
    for key in ("cohort_size", "sampling_fraction"):
        if list(keys.get(key, ())) == [""]:
            keys[key] = keys[key][""]
    impute = keys.get("calibration", {}).get("impute", {})
    impute.update({key: how["predictors"] for key, how in impute.items() if "predictors" in how})
    return keys
