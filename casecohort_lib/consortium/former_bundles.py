"""Brings the content of a bundle of format 1 or 2 up to the present format, in place.

The content has not been checked yet. If it is not laid out as those formats were, this raises
one of `MALFORMED`.
"""

from dataclasses import asdict
from typing import Any, TypeAlias

from casecohort_lib.audit.former_text import FormerTerms, former_caution
from casecohort_lib.audit.migration import efron_caution
from casecohort_lib.consortium.shared_model import Models, SharedModel
from casecohort_lib.formula.coefficients import Coefficient

Content: TypeAlias = dict[str, Any]

MALFORMED = (ValueError, KeyError, TypeError, AttributeError)


def migrate(bundle: Content) -> None:
    """Every number stays as it is. Terms and cautions become records."""
    for analysis in bundle["analyses"].values():
        if bundle["format_version"] == 1:
            _add_fields_of_format_2(analysis)
        shared = SharedModel.model_validate(
            {key: analysis[key] for key in SharedModel.model_fields}
        )
        models = Models.of(shared)
        terms = FormerTerms(models.settings, models.outcome, models.causes)
        for unit in analysis["units"]:
            _fit_to_records(unit, terms)
            _scan_to_records(unit, terms)


def _add_fields_of_format_2(analysis: Content) -> None:
    analysis.update(results_format=1, fragility_checked=False, names_withheld=False, causes={})
    efron = analysis["settings"].get("ties") == "efron"
    for unit in analysis["units"]:
        unit.update(ratios_withheld=False, tests=[], fragile_points={}, markers=[])
        for row in unit["estimates"]:
            row["caution"] = str(efron_caution(row["quantity"], efron))


def _fit_to_records(unit: Content, terms: FormerTerms) -> None:
    for row in unit["estimates"]:
        row["term"] = asdict(terms.of_estimate(row["quantity"], row["term"]))
        row["caution"] = asdict(former_caution(row["caution"]))
    for row in unit["tests"]:
        row["term"] = asdict(terms.of_test(row["test"], row["term"]))
        row["caution"] = asdict(former_caution(row["caution"]))
    unit["left_out"] = [
        {"term": asdict(terms.of_estimate("log_hr", term)), "why": why}
        for term, why in unit["left_out"].items()
    ]
    unit["fragile_points"] = [
        {**points, "curve": asdict(terms.of_curve(curve))}
        for curve, points in unit["fragile_points"].items()
    ]


def _scan_to_records(unit: Content, terms: FormerTerms) -> None:
    """A row's own term is dropped, since it follows from the marker and the family."""
    places: dict[Coefficient, int] = {}
    rows = []
    for marker, _, family, *between, caution in unit["markers"]:
        place = places.setdefault(terms.family(family), len(places)) if family else None
        reasons = list(map(asdict, former_caution(caution).reasons))
        rows.append([marker, place, *between, reasons])
    unit.update(families=list(map(asdict, places)), markers=rows)
