"""The Methods' sentences on what was estimated, tested and pooled."""

from collections.abc import Iterator, Sequence

from casecohort_lib.data.values.variables import rekeyed
from casecohort_lib.errors import counted
from casecohort_lib.formula.terms import parse_formula
from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.report.estimates import other_quantities
from casecohort_lib.report.factors import SPLINES
from casecohort_lib.report.grids import alike
from casecohort_lib.report.methods import expressions
from casecohort_lib.report.methods.forms import groupings
from casecohort_lib.report.methods.model import forms_in
from casecohort_lib.report.methods.risks import observed, risks
from casecohort_lib.report.methods.sentence import MOST_NAMED, General, Sentence
from casecohort_lib.report.numbers import level, stated
from casecohort_lib.report.phrases import joined
from casecohort_lib.report.sections.description import AT_ENTRY, follow_up_defined
from casecohort_lib.stats.estimands import LOG
from casecohort_lib.stats.estimands.scales import ATANH, LOG_COMPLEMENT, LOGIT
from casecohort_lib.study.quantity_table import QUANTITIES, TESTS

_SCALES = {
    LOG: "the log scale",
    LOGIT: "the logit scale",
    ATANH: "the scale of the inverse hyperbolic tangent",
    LOG_COMPLEMENT: "the scale of the log of 1 minus it",
}


def inference(analysis: AnalysisContent, sites: Sequence[str]) -> Iterator[Sentence]:
    settings = analysis.settings
    words = analysis.words
    yield (
        f"Confidence intervals for {words.ratio}s are {level(settings.confidence)} Wald intervals "
        "on the log scale, and p-values are two-sided."
    )
    if settings.selection.imputations:
        yield from _imputations(analysis)
    yield from _table_one(analysis)
    if follow_up := follow_up_defined(analysis):
        definition, *of_lag = follow_up
        yield General("median follow-up", definition)
        yield from of_lag
    yield from _exposure(analysis)
    yield from _competing(analysis)
    yield from _further(analysis)
    yield from risks(analysis)
    yield from observed(analysis)
    yield from _scales(analysis)
    if analysis.rows("proportional_hazards"):
        yield (
            "Proportional hazards were checked by a score test of each term's product with time, "
            "with the same kind of variance as for the hazard ratios."
        )
    if analysis.is_pooled:
        yield from _pooling(analysis, sites)
    if analysis.is_scan:
        yield from _scan(analysis)


def _scales(analysis: AnalysisContent) -> Iterator[General]:
    """The scales of the other estimates' limits. Risks have a sentence of their own."""
    found = {row["quantity"] for row in analysis.rows("estimates")}
    shown = (each for each in QUANTITIES.values() if each.name in found)
    others = [each for each in shown if each.scale in _SCALES and each.section != "baseline"]
    for scale, same in alike(others, lambda each: _SCALES[each.scale]).items():
        names = joined(f"the {each.words}" for each in same)
        yield General(f"limits of {names}", f"Confidence intervals for {names} are on {scale}.")


def _imputations(analysis: AnalysisContent) -> Iterator[str]:
    copies = analysis.about.imputed_copies
    each = f"each of {copies:,} imputed copies" if copies else "each imputed copy"
    yield (
        f"The analysis was repeated in {each} of the data, and the estimates were combined by "
        "Rubin's rules (Rubin 1987), with his degrees of freedom."
    )
    if analysis.rows("tests"):
        yield "Joint tests over the imputed copies are D1 tests (Li et al. 1991)."
    if not analysis.is_scan:
        yield "Counts and diagnostics are averaged over the imputed copies."


def _whom(analysis: AnalysisContent) -> str:
    if analysis.words.matched:
        return "the cases and controls"
    if analysis.is_unsized:
        return "the sample, without weights,"
    sampled = analysis.settings.sampling.is_sampled or analysis.designs_differ
    return "the weighted sample" if sampled else "the cohort"


def _table_one(analysis: AnalysisContent) -> Iterator[Sentence]:
    words = analysis.words
    rows = analysis.rows("description")
    if not rows:
        return
    weighted = [row for row in rows if not row.get("whole_cohort")]
    if words.matched:
        how = "Cases and controls were described without weights."
    elif analysis.is_unsized:
        how = "The cases were described beside the subcohort."
    elif not (analysis.settings.sampling.is_sampled and weighted):
        how = "The cases were described beside the whole cohort."
    elif len(weighted) == len(rows):
        how = "The characteristics of the cohort were estimated from the weighted sample."
    else:
        how = (
            "Characteristics that were recorded for the whole cohort were described directly, and "
            "the others were estimated from the weighted sample."
        )
    yield General("description", how)
    if analysis.settings.selection.episodes:
        yield General("description of episodes", AT_ENTRY)
    if describe := analysis.settings.further.describe:
        if describe.by:
            by = words.said(describe.by)
            yield General("description by", f"Characteristics were also described by {by}.")
            for text in groupings(analysis, [describe.by], "For the description"):
                yield General("groups of the description", text)
        if describe.medians:
            columns = words.said(*describe.medians)
            yield General("medians", f"Medians and quartiles are given for {columns}.")
    if not words.matched and any(row["missing"] > 0 for row in weighted):
        yield General(
            "gaps in the description",
            "In the weighted description, people with a value of a characteristic stood for those "
            "without.",
        )


def _exposure(analysis: AnalysisContent) -> Iterator[str]:
    settings = analysis.settings
    words = analysis.words
    if analysis.terms.sds:
        per_sd = joined(expressions.factor(analysis, name) for name in analysis.terms.sds)
        yield (
            f"Ratios for {per_sd} are for one standard deviation, estimated from "
            f"{_whom(analysis)} and treated as known."
        )
    if analysis.rows("ratio_curves") or analysis.rows("pooled_curves"):
        against = _references(analysis)
        yield (
            f"Spline curves show the {words.ratio} against {against}, with pointwise intervals; "
            "knots were treated as fixed."
        )
    if settings.contrasts:
        yield "Contrasts are linear combinations of the coefficients, with their covariance."
    if len(settings.contrasts) > MOST_NAMED:
        yield f"There were {len(settings.contrasts):,} contrasts."
    else:
        for name, sides in settings.contrasts.items():
            title = words.own_unquoted(name)
            yield f"The contrast ‘{title}’ compared {expressions.contrast(analysis, sides)}."
    if wanted := settings.further.subgroups:
        fit = "a further fit" if len(wanted.by) == 1 else "a further fit for each modifier"
        yield (
            f"In each level of {words.said(*wanted.by)}, {fit} estimated the effect of "
            f"{expressions.term(analysis, wanted.term)}. In such a fit, each level also had an "
            "effect of its own."
        )
        yield from groupings(analysis, wanted.by, "For the subgroups")


def _references(analysis: AnalysisContent) -> str:
    """What the curves are drawn against. A `reference` for a column with no spline is not used."""
    factors = parse_formula(analysis.settings.terms.formula, "formula").factors.values()
    bent = [name for each in factors if each.function in SPLINES for name in each.columns]
    given = {name: stated(at) for name, at in rekeyed(analysis.settings.reference, bent).items()}
    if not given:
        return "the median"
    otherwise = "" if given.keys() >= set(bent) else ", or else the median"
    values = expressions.values(analysis, given)
    return f"a reference of {joined(f'{at} for {name}' for name, at in values)}{otherwise}"


def _competing(analysis: AnalysisContent) -> Iterator[str]:
    settings = analysis.settings
    for name, cause in settings.further.competing.items():
        event = analysis.events.cause(name)
        terms = expressions.formula(analysis, cause.formula) if cause.formula else "the same terms"
        whom = "the whole cohort" if cause.fit == "cohort" else "the same people"
        yield (
            f"For the competing event, {event}, a cause-specific Cox model (Prentice et al. 1978) "
            f"with {terms} was fitted to {whom}."
        )
        if cause.formula:
            told = set(forms_in(analysis, settings.terms.formula, analysis.about.model))
            for clause in forms_in(analysis, cause.formula, analysis.about.causes.get(name)):
                if clause not in told:
                    yield f"In the model for {event}, {clause}."


def _further(analysis: AnalysisContent) -> Iterator[Sentence]:
    """Those who were lost to a further estimate alone, and the tests."""
    if lacking := analysis.about.further_losses:
        handled = "were left out of that estimate alone"
        if analysis.settings.method.estimator == "weighted":
            handled += ", and the others were weighted to stand for them, as missing at random"
        yield (
            f"People who lacked {analysis.words.said(*lacking, last='or')}, which only a further "
            f"estimate used, {handled}."
        )
    found = {row["test"] for row in analysis.rows("tests")}
    yield from (General(name, kind.methods) for name, kind in TESTS.items() if name in found)


def _pooling(analysis: AnalysisContent, sites: Sequence[str]) -> Iterator[str]:
    settings = analysis.settings
    words = analysis.words
    where = f"for each {words.said(settings.selection.by or 'group')}"
    if sites:
        divided = any(row["group"] not in sites for row in analysis.rows("coefficients"))
        where = "at each site, or in each of a site's own groups" if divided else "at each site"
    adjusted = ""
    if settings.hartung_knapp:
        adjusted = (
            ", with Hartung–Knapp intervals and tests in place of Wald's (Knapp and Hartung 2003)"
        )
    others = analysis.rows("pooled", quantity=other_quantities())
    pooled = [f"log {words.ratio}"]
    pooled += dict.fromkeys(QUANTITIES[row["quantity"]].words for row in others)
    if analysis.rows("pooled_curves"):
        pooled.append("point of a curve")
    yield (
        f"The model was fitted separately {where}. Each {joined(pooled, 'and each')} was pooled by "
        "inverse variance, as a fixed effect and with random effects, whose variance was estimated "
        f"by restricted maximum likelihood (Viechtbauer 2005){adjusted}."
    )
    yield "Heterogeneity is described by Cochran's Q and by I² (Higgins and Thompson 2002)."
    quantile = "Student's t" if settings.hartung_knapp else "the normal distribution"
    yield (
        "A prediction interval adds the variance between groups to that of the random-effects "
        f"pool, and uses {quantile}."
    )
    sampling = settings.sampling
    is_counted = sampling.is_sampled and not (sampling.states_sizes or analysis.is_domain)
    if is_counted and not sites and settings.method.estimator != "prentice":
        yield "Sampling fractions were counted within each group."
    if sites:
        yield "Each site's own report says how its data were prepared, and who was excluded."
    absent = [each for row in analysis.rows("pooled") for each in row["left_out"].groups]
    reasons = {
        "gave no estimate": {each.group for each in absent if not each.caution},
        "had too fragile an estimate": {each.group for each in absent if each.caution},
    }
    for reason, groups in reasons.items():
        if groups:
            yield f"At least one pool left out {counted(len(groups), 'group')} that {reason}."


def _scan(analysis: AnalysisContent) -> Iterator[str]:
    rows = analysis.rows("scan")
    markers = list(dict.fromkeys(row["exposure"] for row in rows))
    which = ""
    if 0 < len(markers) <= MOST_NAMED:
        which = f" ({analysis.words.said(*markers)})"
    elif pattern := analysis.settings.scan.pattern:
        which = f" (the columns named ‘{pattern}’)"
    if len(markers) == 1:
        yield f"There was one marker{which}."
    else:
        yield f"Each of {len(markers):,} markers{which} was analysed in a model of its own."
    fitted = {row["exposure"] for row in rows if not row["failure"]}
    if unfitted := len(markers) - len(fitted):
        yield f"No estimate could be made for {counted(unfitted, 'marker')}."
    lost = [row["lost"] for row in rows if not row["failure"] and row["lost"] > 0]
    if lost and not analysis.is_pooled:
        most = counted(int(max(lost)), "person", "people")
        yield f"Missing values excluded at most {most} from the analysis of any one marker."
    if analysis.settings.per_sd:
        yield (
            f"{analysis.words.ratio.capitalize()}s are for one standard deviation of the marker as "
            f"it enters the model, estimated from {_whom(analysis)} and treated as known."
        )
    yield (
        "The q-values adjust for the number of markers, separately for each term that involves "
        "the marker, by the false discovery rate (Benjamini and Hochberg 1995)."
    )
    if not analysis.is_pooled and any(row["caution"] for row in analysis.rows("scan")):
        yield "A marker whose estimate was fragile counted as a test, but was given no q-value."
