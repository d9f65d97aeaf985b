"""What a column's name or label suggests. Patterns match lower-case words joined by '_'."""

import re

_UNIT = r"(times?|years?|yrs?|months?|mos?|weeks?|days?|d|y)"
_DATE = r"(date|dt|dat)"
_START = r"(entry|enter|start|in|baseline|base|bl|enrol\w*|recruit\w*|inclusion|random\w*)"
_END = r"(exit|stop|out|end|last\w*|censor\w*)"
_FOLLOW_UP = r"(follow_?up|fup?|surv|survival)"
_HAPPENING = (
    r"(rel|relapsed?|relaps|recur\w*|died|dead|death|deceased|mortality|fail(ed|ure)?|incident"
    r"|progress\w*)"
)
_DISEASE = r"(cancer|chd|cvd|cad|mi|stroke|diabetes|t_2_d|dementia|fracture|disease)"
_PERSON = r"(subj(ect)?|pat(ient)?|pt|person|participant|study|indiv(idual)?)"


def _among(words: str) -> str:
    """A pattern for any name that has one of these words in it."""
    return rf"(.*_)?({words})(_.*)?"


# For each key, the likeliest first.
ROLES = {
    "id": [
        rf"id|eid|pid|seqno?|u?subjid|id_?(no|nr|num)|{_PERSON}_?(id|no|nr|num|number|identifier)",
        rf"{_among('id|identifier')}|{_PERSON}",
    ],
    "time": [
        r"times?",
        rf"edrel|t_?{_END}|{_END}|{_FOLLOW_UP}|age_?(at_)?{_END}|{_END}_?(age|{_UNIT})"
        rf"|({_FOLLOW_UP}|event)_?{_UNIT}|{_UNIT}_(of_)?{_FOLLOW_UP}|{_UNIT}_to_event|tte"
        r"|p(erson)?_?(years|yrs|time)",
        rf"({_FOLLOW_UP}|event|{_END})_?{_DATE}|{_DATE}_(of_|at_)?({_END}|{_FOLLOW_UP})|dox",
        rf"t|years|months|weeks|days|duration|{_UNIT}_(to|until|from)_.*|.*time|time_.*|trel|tsur"
        rf"|{_among(_FOLLOW_UP)}|age_(at_)?(event|{_HAPPENING})",
    ],
    "entry": [
        rf"t?_?{_START}|doe|(age|time|{_DATE})_?(at_|of_)?{_START}|{_START}_?(age|time|{_DATE})"
    ],
    "origin": [rf"dob|born|birth_?({_DATE}|day)?|{_DATE}_(of_)?birth"],
    "status": [
        r"(is_)?(status|event|case|outcome)|(case|event)_(status|indicator|flag)|fu_?stat(us)?",
        rf"(is_)?{_HAPPENING}|vital_status|delta|d",
        _among(f"event|case|outcome|endpoint|{_HAPPENING}"),
        rf"{_DISEASE}(_status)?",
    ],
    "subcohort": [r"(in_?|is_?)?sub_?(co|coh|cohort)?", r".*sub_?coh.*|.*random_(sub_?)?sample.*"],
    "strata": [r"(sampling_)?(strat|stratum|strata|strt)", r".*sampling_strat(um|a).*"],
}
AGE = r"age.*|.*_age(_.*)?"
PROBABILITY = r"pi|(samp\w*|incl\w*|sel\w*)_?(frac|prob)\w*"
WEIGHT = r"weights(_.*)?|(samp\w*|design|ipw)_?(weight|wt|wgt)s?|ipw|wgt"
STRATUM_SIZE = r"strat(a|um)_(n|m|size)"
COPY = r"imp|imputation(_(no|nr|num|number))?|mi_m|mj|m|copy"
SET = r"(match(ed|ing)?_?|risk_?|case_?)?(set|pair|group|stratum|strata)_?(id|no|nr|num|number)?"
CENSORING = _among(r"cens\w*|alive")
# Names of outcomes, times and design columns, which are never offered as covariates.
NO_COVARIATE = "|".join(
    [
        _among(rf"{_HAPPENING}|{_END}|{_FOLLOW_UP}|event|case|outcome|cause|diagnos\w*|onset"),
        _among(r"id|phase|strata|stratum|sampling|weight_(?!kg|lb)\w+|pred|proxy|to|until|at_risk"),
        r".*time.*",
        CENSORING,
        PROBABILITY,
        WEIGHT,
    ]
)
# Nothing in its values tells a second outcome from a covariate, so a formula takes known names.
COVARIATE = (
    r"((baseline|bl)_)?(age|age_?(gr|grp|group|cat)|sex|gender|male|female|race|ethnic\w*"
    r"|educ\w*|bmi|body_mass_index|height|waist|smok\w*|alcohol|drink|[sd]bp|chol|cholesterol|hdl"
    r"|ldl|crp|stage|grade|(\w+_)?histol\w*|instit|study|cent(re|er)|site|region"
    r"|trt|treat(ment)?|rx|arm|expos(ure|ed)|x)(_(at_)?(baseline|bl))?"
)


def words(text: str) -> str:
    """A name as lower-case words joined by '_': `isCase` is is_case, `futime01` futime_01."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d])(?=\d)|(?<=\d)(?=[^\W\d])", "_", text[:100])
    return re.sub(r"[\W_]+", "_", text.casefold()).strip("_")


def stem(text: str) -> str:
    """The `words` of a name, without a number at the end."""
    return re.sub(r"_\d+$", "", words(text))


def is_called(pattern: str, name: str, label: str | None) -> bool:
    """Whether a column's name or label, as lower-case words, matches the pattern."""
    return any(re.fullmatch(pattern, spelling) for spelling in (stem(name), words(label or "")))


def rank(key: str, name: str, label: str | None = None) -> tuple[int, int] | None:
    """How strongly a column's name or label suggests this key. Lower is likelier.

    The first number is the place of the matching pattern in ROLES. The second is 1 if the name
    matches only without its closing number, so that `dead` comes before `dead2`. None means that
    nothing matches.
    """
    # A label's unit, as in "Follow-up (years)", says nothing of its role.
    spellings = [words(name), stem(name), words(re.sub(r"[(\[,:].*", "", label or ""))]
    for tier, pattern in enumerate(ROLES[key]):
        for place, spelling in enumerate(spellings):
            if re.fullmatch(pattern, spelling):
                return tier, place % 2
    return None
