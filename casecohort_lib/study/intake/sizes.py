"""The cohort's size in each sampling stratum: counted, stated, or implied by the user's weights."""

from dataclasses import dataclass

import numpy as np

from casecohort_lib.config.settings import Sampling
from casecohort_lib.data import values
from casecohort_lib.data.label_matching import match_labels
from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import Findings, Notice, counted, data_names, quoted, suggestion
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.stats.chance import is_far
from casecohort_lib.stats.designs.stratified import StratumCounts, varying_strata
from casecohort_lib.study.intake.reading import Reading

_SUSPECT_FRACTION = 0.75


@dataclass(frozen=True)
class Drawn:
    """How people were sampled, with a value for each person who counts towards the weights."""

    certain: Bools  # the cases, and others who are measured whatever the draw
    member: Bools
    stratum: Category
    own_weights: Floats | None


def read_weights(reading: Reading, name: str, rows: Ints, needed: Bools, inverse: bool) -> Floats:
    """The weights in the column `name` at `rows`, of which only the `needed` are checked.

    `inverse` says that the column holds sampling probabilities. A value out of range is a problem,
    and comes back as NaN.
    """
    advice = "Everyone who was sampled needs a weight."
    found = reading.convert(name, values.numbers, needed, advice, rows)
    out_of_range = (found <= 0) | (found > 1) if inverse else found < 1 - 1e-9
    bad = needed & out_of_range
    if bad.any():
        column = reading.column(name, rows)
        rule = "A weight is 1 / (sampling probability), so it is at least 1."
        if inverse:
            rule = "A probability is above 0 and at most 1."
        reading.findings.problem(
            f"{column.where} has {counted(int(bad.sum()), 'value')} out of range "
            f"({column.rows(bad)}). {rule}",
            kind="weight_out_of_range",
        )
    with np.errstate(divide="ignore"):
        return np.where(bad, np.nan, 1 / found if inverse else found)


def sizes_beyond_file(
    people: Drawn, sampling: Sampling, file: str, findings: Findings
) -> Floats | None:
    """The cohort's size in each stratum, or None if the file's own rows are the cohort.

    Sizes come from `cohort_size`, `sampling_fraction` or the user's weights, and are checked
    against the file. If they cannot be used, the problem is noted and None returned.
    """
    stratum = people.stratum
    case = people.certain
    member = people.member
    codes = stratum.codes.astype(np.intp)
    counts = StratumCounts.of(codes, len(stratum.levels), case, member)
    drawn = int((member & ~case).sum())
    unsampled = int((~member & ~case).sum())
    sizes = None
    key = "cohort_size" if sampling.cohort_size else "sampling_fraction"
    if stated := sampling.cohort_size or sampling.sampling_fraction:
        if sampling.sampled is not None and None in match_strata(list(stated), stratum):
            findings.problem(
                f"With 'sampled', the cases and the non-cases of a stratum were drawn apart, so "
                f"'{key}' needs a number for each of {quoted(stratum.levels, 12)}."
            )
            return None
        sizes = _stated_sizes(key, stated, stratum, counts, file, findings)
        if sizes is None:
            return None
        if unsampled and key == "sampling_fraction" and np.allclose(sizes, counts.cohort, rtol=0.1):
            findings.warn(f"{file} is the whole cohort, so its own counts stand in for '{key}'.")
            return None
        if small := np.flatnonzero(sizes < counts.cohort * (1 - 1e-9))[:10].tolist():
            for at in small:
                findings.problem(
                    f"By '{key}', the size of stratum {stratum.levels[at]!r} is {sizes[at]:,.0f}, "
                    f"smaller than its sample of {counts.cohort[at]:,.0f} rows in {file}. Give "
                    "that of the cohort from which the sample was drawn, or leave the key out if "
                    "the file holds it."
                )
            return None
        if unsampled and (sizes > counts.cohort).any():
            findings.warn(
                f"{file} has {counted(unsampled, 'row')} of neither cases nor subcohort members. "
                f"With '{key}' given, they play no part."
            )
    if people.own_weights is not None:
        sizes = _sizes_with_own_weights(people, sampling, counts, sizes, unsampled, findings)
    elif sizes is None and not unsampled and sampling.sampled is not None:
        findings.problem(
            f"{file}: everyone is 'sampled', so all weights would be 1. If the file holds the "
            "sample alone, give a 'weights' column, 'cohort_size' or 'sampling_fraction'; if it "
            "is the whole cohort, remove 'sampled'.",
            kind="sample_as_cohort",
        )
    elif sizes is None and not unsampled:
        findings.problem(
            f"{file}: every non-case is in the subcohort ({sampling.subcohort!r}), so "
            "all weights would be 1. If the file holds the sample alone, give 'cohort_size' (or a "
            "'weights' column); if it is the whole cohort, remove 'subcohort'.",
            kind="sample_as_cohort",
        )
    elif sizes is None and drawn > _SUSPECT_FRACTION * (drawn + unsampled):
        findings.warn(
            f"{file}: {drawn / (drawn + unsampled):.0%} of the non-cases are "
            f"{'sampled' if sampling.sampled else 'in the subcohort'}. "
            "The file is taken to be the whole cohort; if it is not, give 'cohort_size'.",
            kind="sample_as_cohort",
        )
    if sizes is None or np.array_equal(sizes, counts.cohort):
        return None
    return sizes


def is_unsized_sample(people: Drawn, sampling: Sampling) -> bool:
    """Whether the file holds a subcohort and further cases alone, and needs no cohort size."""
    measured = people.member | people.certain
    return bool(sampling.size_is_optional and measured.all() and not people.member.all())


def check_unsized_sample(people: Drawn, case: Bools, file: str, findings: Findings) -> None:
    """Report what cannot be checked or weighted in a sample whose cohort's size is unknown."""
    if not (case & people.member).any():
        findings.problem(
            f"{file}: no case is in the subcohort. That may be chance, or the flag may mark the "
            "controls alone, which biases estimator 'prentice'. Only the cohort's size can tell: "
            "give 'cohort_size' or 'sampling_fraction'.",
            kind="flag_is_controls",
        )
    if len(people.stratum.levels) > 1:
        findings.warn(
            "With no 'cohort_size', any quantiles, medians, standard deviations and Table 1 rest "
            "on the subcohort's members unweighted. If the 'strata' were sampled at different "
            "fractions, those are not the cohort's: give 'cohort_size' or 'sampling_fraction'."
        )


def _stated_sizes(
    key: str,
    stated: dict[str, float],
    stratum: Category,
    counts: StratumCounts,
    file: str,
    findings: Findings,
) -> Floats | None:
    """Each stratum's size from the numbers under `key`, or None if they do not fit the strata."""
    names = list(stratum.levels)
    if list(stated) == [""] and key == "sampling_fraction":
        stated = dict.fromkeys(names, stated[""])
    elif list(stated) == [""]:
        if len(names) > 1:
            findings.problem(
                f"'{key}' is one number, but there are {len(names)} strata. Give each "
                f"stratum its size, as in {{{names[0]!r}: 1000, ...}}."
            )
            return None
        stated = {names[0]: stated[""]}
    before = len(findings.problems)
    sizes = np.full(len(names), np.nan)
    for name, at in zip(stated, match_strata(list(stated), stratum), strict=True):
        if at is None:
            findings.problem(
                f"'{key}' names the stratum {name!r}, of which {file} has nobody."
                + (suggestion(name, names) or f" Its strata are {quoted(names)}.")
            )
        elif not np.isnan(sizes[at]):
            findings.problem(f"'{key}' gives the stratum {names[at]!r} twice. Keep one.")
        else:
            sizes[at] = stated[name]
    if absent := [name for name, size in zip(names, sizes, strict=True) if np.isnan(size)]:
        findings.problem(f"'{key}' lacks {quoted(absent)}. Give every stratum its own.")
    if key == "sampling_fraction":
        sizes = counts.members / sizes
    return sizes if len(findings.problems) == before else None


def match_strata(keys: list[str], stratum: Category) -> list[int | None]:
    """For each name in the config, the position of its stratum, or None if there is none.

    Names are matched whole, or else value by value, so that '1.0/North' finds '1/north'.
    """
    found = stratum.find(keys)
    split = [name.split("/") for name in stratum.levels]
    if None not in found or len({len(parts) for parts in split}) > 1:
        return found
    choices = [sorted(set(column)) for column in zip(*split, strict=True)]
    places = {name: at for at, name in enumerate(stratum.levels)}
    for position, key in enumerate(keys):
        if found[position] is None and len(parts := key.split("/")) == len(choices):
            matches = [match_labels([p], c)[0] for p, c in zip(parts, choices, strict=True)]
            spelled = ("" if at is None else c[at] for at, c in zip(matches, choices, strict=True))
            found[position] = places.get("/".join(spelled))
    return found


def _sizes_with_own_weights(
    people: Drawn,
    sampling: Sampling,
    counts: StratumCounts,
    stated: Floats | None,
    unsampled: int,
    findings: Findings,
) -> Floats | None:
    """Hold the user's weights against the sizes known otherwise, and return the sizes to use."""
    assert people.own_weights is not None
    drawn = people.member & ~people.certain
    codes = people.stratum.codes[drawn].astype(np.intp)
    weights = people.own_weights[drawn]
    strata = len(counts.cohort)
    column = sampling.weights_column
    _check_case_weights(people, column, bool(unsampled), findings)
    sums = np.bincount(codes, weights, strata)
    totals = counts.cases + sums
    variances = np.bincount(codes, weights * (weights - 1), strata)
    known = counts.cohort if stated is None else stated
    in_all = (totals.sum(), known.sum(), variances.sum())
    in_strata = zip(people.stratum.levels, totals, known, variances, strict=True)
    far = _far_from_size(column, [(None, *in_all), *in_strata])
    if stated is not None:
        if far:
            key = "cohort_size" if sampling.cohort_size else "sampling_fraction"
            findings.problem(far, f" of '{key}'. Correct the one that is wrong.")
        return stated
    if not drawn.any() or (unsampled and not far):
        return None
    if unsampled and far:
        findings.warn(far, " rows of the file. The weights are trusted; check them.")
    # A weight of n/m gives n, as m is known. Weights that vary give it by their total.
    mean = sums / np.maximum(np.bincount(codes, minlength=strata), 1)
    implied = np.where(varying_strata(codes, weights, strata), totals, mean * counts.members)
    return np.maximum(implied, counts.cohort)


def _far_from_size(
    column: str | None, parts: list[tuple[str | None, float, float, float]]
) -> Notice | None:
    """The start of a message on the first part whose weights do not add up to its size, if any.

    A part is a stratum's name (None for the whole cohort), the total of its weights, its size, and
    the variance of that total.
    """
    for name, total, size, variance in parts:
        if is_far(total, size, variance):
            return Notice.of(
                f"The weights in column {column!r} stand for {total:,.0f} people",
                "" if name is None else Notice.of(" in stratum ", data_names([name])),
                f", far from the {size:,.0f}",
            )
    return None


def _check_case_weights(people: Drawn, column: str | None, whole: bool, findings: Findings) -> None:
    """Check the user's weights of those who were measured for certain, and so weigh 1.

    The column may instead hold the weight that they would have had as non-cases. Any other value
    suggests that cases were sampled too. `whole` says that the file holds the whole cohort.
    """
    assert people.own_weights is not None
    weights = people.own_weights
    codes = people.stratum.codes.astype(np.intp)
    unused = people.certain & (np.abs(weights - 1) > 1e-9)
    drawn = people.member & ~people.certain
    strata = len(people.stratum.levels)
    typical = np.zeros(strata)
    typical[codes[drawn]] = weights[drawn]
    odd = unused & (weights > 0) & ~np.isclose(weights, typical[codes], rtol=0.02)
    varies = varying_strata(codes[drawn], weights[drawn], strata).any()
    # Their own chances of being drawn would lie among the non-cases'.
    apart = odd.any() and drawn.any() and weights[odd].max() < weights[drawn].min()
    if apart or (odd.any() and not whole and not varies):
        findings.problem(
            f"Column {column!r} gives {int(odd.sum()):,} of "
            f"{counted(int(people.certain.sum()), 'case')} a weight (on average "
            f"{weights[odd].mean():.3g}) that is neither 1 nor that of the non-cases. With "
            "'subcohort' all cases are sampled. If only some were, write 'sampled: true' in place "
            "of 'subcohort'. If the weights were rescaled, risks would be wrong: give each person "
            "1 / (their chance of being sampled), or use 'cohort_size'.",
            kind="weights_of_cases",
        )
    elif unused.any():
        findings.warn(
            f"Column {column!r} is not used for cases: all are sampled, and weigh 1. It has "
            f"another value for {int(unused.sum()):,} of them. If cases were sampled too, write "
            "'sampled' in place of 'subcohort'."
        )
