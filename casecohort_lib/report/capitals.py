"""A label's first capital, dropped for use inside a sentence. Acronyms and names keep theirs."""

import re

# A capital and then small letters alone: not 'CRP', 'C-reactive', 'HbA1c', 'Hb' or "Crohn's".
_CAPITALISED = re.compile(r"(?<![\w'’-])(?:[A-Z][a-z]{2,}|No)(?![\w'’(])")
_SMALL_WORD = re.compile(r"(?<![\w'’(/-])[a-z]{5,}")


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_COMMON = _words("""
    absent active activity adjusted age alcohol alive all annual any atrial attained average
    baseline biological birth blood body breast calendar calibrated cancer cardiovascular case cause
    center centre cholesterol chronic chronological circumference cohort colorectal consumption
    control coronary count country creatinine crude current daily date days dead death dementia
    diabetes diagnosis diastolic died diet disease duration education elapsed employment entry
    ethnicity event ever exposed exposure failure family fasting fatal female follow former fracture
    gender gestational glucose grade group heart heavy height high higher highest histology history
    hospital hypertension incident income index infarction infection intake intermediate ischaemic
    ischemic kidney length level light low lower lowest lung male marital marker married mass medium
    men middle mild missing moderate months mortality myocardial never no non none normal number
    obese obesity occupation older other overweight past physical plasma present pressure previous
    primary prior protein race rate ratio region relapse residence risk rural score secondary serum
    severe sex single site smoker smoking social socioeconomic stage status stroke study survival
    systolic tertiary time total treated treatment triglycerides troponin tumor tumour type
    unadjusted underweight unexposed university unknown untreated urban urinary use vitamin waist
    weeks weight women year years yes younger
""")
_NAMES = _words("""
    addison african agatston alzheimer american apgar arab asian australian barrett barthel beck
    black braak breslow british burkitt canadian caribbean carstairs caucasian charlson
    chinese clark cockcroft cox crohn cushing danish down dukes dutch edinburgh elixhauser english
    epstein epworth european ewing fagerstrom finnish fitzpatrick framingham french fried friedewald
    german glasgow gleason graves hamilton hashimoto helicobacter hispanic hodgkin huntington indian
    irish italian japanese kaposi karnofsky kawasaki killip korean latino lewy likert lyme maori
    mediterranean mexican nordic norwegian nottingham paget parkinson pittsburgh rankin raynaud
    rockwood scottish spanish swedish tanner townsend turkmen welsh western white wilms
""")


def lowered(label: str) -> str:
    """For a file's label, which starts with a capital whatever its first word is.

    The capital stays on a known name, and on a run of capitalised words such as 'New York Heart
    Association class'.
    """
    first = _CAPITALISED.match(label)
    if first is None or first[0].lower() in _COMMON:
        return lowered_if_common(label)
    starts_a_run = _CAPITALISED.match(label, first.end() + 1)
    if first[0].lower() in _NAMES or (starts_a_run and _SMALL_WORD.search(label)):
        return label
    return _without_capitals(label)


def lowered_if_common(label: str) -> str:
    """For a level or a config's label, whose capital may well be meant, as in 'Oslo'."""
    first = _CAPITALISED.match(label)
    return _without_capitals(label) if first and first[0].lower() in _COMMON else label


def _without_capitals(label: str) -> str:
    """Without the first capital, and those of the common words in 'Body Mass Index'."""
    in_title_case = not _SMALL_WORD.search(label)

    def lower(word: re.Match[str]) -> str:
        small = word[0].lower()
        return small if in_title_case and small in _COMMON else word[0]

    return label[0].lower() + _CAPITALISED.sub(lower, label)[1:]
