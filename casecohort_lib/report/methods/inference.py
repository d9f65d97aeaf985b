"""The Methods' sentences on what was estimated, tested and pooled."""

from collections.abc import Iterator, Sequence

from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.report.estimates import other_quantities, quantities_in
from casecohort_lib.report.methods.model import covariates
from casecohort_lib.report.numbers import level
from casecohort_lib.report.sections.sampling import is_unsized
from casecohort_lib.report.wording import joined
from casecohort_lib.stats.estimands import LOG_RISK
from casecohort_lib.study.quantity_table import QUANTITIES, TESTS


def inference(analysis: AnalysisContent, sites: Sequence[str]) -> Iterator[str]:
    settings = analysis.settings
    words = analysis.words
    yield (
        f"Confidence intervals for {words.ratio}s are {level(settings.confidence)} Wald intervals "
        "on the log scale, and p-values are two-sided."
    )
    if settings.selection.imputations:
        yield (
            "The analysis was repeated in each imputed copy of the data, and the estimates were "
            "combined by Rubin's rules (Rubin 1987), with his degrees of freedom; joint tests are "
            "D1 tests (Li et al. 1991). The diagnostics are averaged over the copies."
        )
    yield from _exposure(analysis)
    yield from _risks(analysis)
    yield from _observed(analysis)
    if analysis.rows("proportional_hazards"):
        yield (
            "Proportional hazards were checked by a score test of each term's product with time, "
            "with the same kind of variance."
        )
    if analysis.is_pooled:
        yield from _pooling(analysis, sites)
    if analysis.is_scan:
        yield from _scan(analysis)


def _whom(analysis: AnalysisContent) -> str:
    if analysis.words.matched:
        return "the cases and controls"
    if is_unsized(analysis):
        return "the sample, without weights,"
    sampled = analysis.settings.sampling.is_sampled or analysis.designs_differ
    return "the weighted sample" if sampled else "the cohort"


def _description(analysis: AnalysisContent) -> str:
    if analysis.words.matched:
        return "Cases and controls were described without weights."
    if is_unsized(analysis):
        return "The cases were described beside the subcohort."
    if analysis.settings.sampling.is_sampled:
        return "The characteristics of the cohort were estimated from the weighted sample."
    return "The cases were described beside the whole cohort."


def _exposure(analysis: AnalysisContent) -> Iterator[str]:
    settings = analysis.settings
    words = analysis.words
    if analysis.rows("description"):
        yield _description(analysis)
    if not words.matched and any(row["missing"] for row in analysis.rows("description")):
        yield "In that description, people with a value were weighted to stand for those without."
    if analysis.terms.sds:
        yield (
            f"Ratios for {words.said(*analysis.terms.sds)} are for one standard deviation, "
            f"estimated from {_whom(analysis)} and treated as known."
        )
    if analysis.rows("ratio_curves") or analysis.rows("pooled_curves"):
        against = (
            "a stated reference value or else the median" if settings.reference else "the median"
        )
        yield (
            f"Spline curves show the {words.ratio} against {against}, with pointwise intervals; "
            "knots were treated as fixed."
        )
    if settings.contrasts:
        yield "Contrasts are linear combinations of the coefficients, with their covariance."
    if wanted := settings.further.subgroups:
        yield (
            f"The effect of {words.said(wanted.term)} in each level of {words.said(*wanted.by)} "
            "was estimated by a further fit for each modifier, in which each level also had an "
            "effect of its own."
        )
    for name, cause in settings.further.competing.items():
        event = words.event(cause.status or settings.outcome.status, cause.event)
        terms = "the same terms"
        if cause.formula:
            terms = covariates(analysis.about.causes.get(name), cause.formula, words)
        whom = "the whole cohort" if cause.fit == "cohort" else "the same sample"
        yield (
            f"The competing event of {event} had a cause-specific Cox model (Prentice et al. "
            f"1978) with {terms}, fitted with {whom}."
        )
    if analysis.about.further_losses:
        handled = "were left out of that estimate alone"
        if settings.method.estimator == "weighted":
            handled += ", and the others were weighted to stand for them, as missing at random"
        yield (
            f"People who lacked {words.said(*analysis.about.further_losses, last='or')}, which "
            f"only a further estimate used, {handled}."
        )
    found = {row["test"] for row in analysis.rows("tests")}
    yield from (kind.methods for kind in TESTS.values() if kind.name in found and kind.methods)


def _risks(analysis: AnalysisContent) -> Iterator[str]:
    settings = analysis.settings
    words = analysis.words
    risk = settings.risk
    found = {row["quantity"] for row in analysis.rows("estimates")}
    has_risks = not found.isdisjoint(quantities_in("risks"))
    if "pure_risk" in found:
        kind = "an Efron-type" if settings.method.efron else "a Breslow-type"
        yield (
            f"Pure risks come from {kind} baseline hazard, which divides the events by the "
            "weighted risk set, and make no allowance for competing events."
        )
    if "absolute_risk" in found:
        yield (
            "Absolute risks allow for the competing events, from the hazards of all causes "
            "(Benichou and Gail 1990)."
        )
    if any(QUANTITIES[name].scale == LOG_RISK for name in found if name in QUANTITIES):
        scale = "complementary log-log scale" if risk.log_log else "log scale, capped at 1"
        yield f"Intervals for risks are on the {scale}."
    if has_risks and settings.terms.periods:
        yield "Risks use each period's own coefficients."
    if has_risks and settings.selection.episodes:
        yield (
            "A risk supposes that the profile's values hold throughout, and has a meaning only for "
            "covariates that the outcome's process does not drive."
        )
    if has_risks and risk.standardize:
        columns = dict.fromkeys(column for values in risk.standardize.values() for column in values)
        sentence = "A standardised risk is the weighted mean of the risks of those analysed"
        if columns:
            sentence += f", with {words.said(*columns)} set for everyone where that is stated"
        yield f"{sentence}."
    if "risk_difference" in found:
        kind = "Absolute" if "absolute_risk" in found else "Pure"
        sentence = f"{kind} risks were compared by their difference and ratio"
        if "attributable_fraction" in found:
            sentence += ", and by the attributable fraction, 1 less the ratio to the risk as it is"
        yield f"{sentence}."
    if "risk_difference" in found or (has_risks and any(risk.standardize.values())):
        yield (
            "These are causal effects only if the model is right and holds every confounder, each "
            "stated value is possible for everyone and stands for a well-defined intervention, and "
            "censoring is independent given the covariates."
        )


def _observed(analysis: AnalysisContent) -> Iterator[str]:
    further = analysis.settings.further
    words = analysis.words
    estimator = (
        "the Aalen–Johansen estimator (Aalen and Johansen 1978)"
        if further.competing
        else "the Kaplan–Meier estimator (Kaplan and Meier 1958)"
    )
    if analysis.rows("estimates", quantity=["incidence_rate"]):
        yield (
            f"Rates, and risks by {estimator}, were estimated in each level of "
            f"{words.said(*further.incidence) or 'the factors'}, with the events and those at "
            "risk both weighted."
        )
    if analysis.rows("estimates", quantity=["c_index"]):
        rival = ""
        against = further.performance.against if further.performance else None
        if against:
            other = (
                words.said(against.column) if against.column else f"a model of ‘{against.formula}’"
            )
            rival = (
                f", and compared with that of {other}; the gain has no p-value, which would not "
                "hold for nested models"
            )
        yield (
            "Discrimination was measured by the C-index (Harrell et al. 1982) over weighted pairs "
            f"within baseline strata{rival}."
        )
        if analysis.rows("risk_tenths"):
            yield f"In tenths of the predicted risk, its mean was compared with {estimator}."
        yield "The model was judged on the data that it was fitted to, so it looks too good."


def _pooling(analysis: AnalysisContent, sites: Sequence[str]) -> Iterator[str]:
    settings = analysis.settings
    words = analysis.words
    where = f"in each group of {words.said(settings.selection.by or 'by')}"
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
    if any(absent.caution for row in analysis.rows("pooled") for absent in row["left_out"].groups):
        yield "A group whose estimate was gravely fragile was left out of that pool."
    yield "Heterogeneity is described by Cochran's Q and by I² (Higgins and Thompson 2002)."


def _scan(analysis: AnalysisContent) -> Iterator[str]:
    yield "Each marker took the place of ‘exposure’ in turn, in an analysis of its own."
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
