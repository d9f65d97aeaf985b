import json
from pathlib import Path

import pytest

from casecohort_lib.config.keys import Analysis, json_schema
from casecohort_lib.config.loading import load_config
from casecohort_lib.config.resolving import resolve, resolve_study
from casecohort_lib.errors import InputError

ROOT = Path(__file__).parents[1]
BASE = "data: cohort.csv\ntime: t\nstatus: s\nsubcohort: m\nformula: x\n"


@pytest.fixture
def study(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "study.yaml").write_text(text, encoding=encoding)
        return resolve_study(load_config(tmp_path / "study.yaml"), "study.yaml")

    return load


def test_an_analysis_replaces_keys_whole_and_null_removes_one(study):
    analyses = study(
        BASE + "strata: w\nrisk: {intervals: [[0, 1]], profiles: {p: {x: 1}}}\n"
        "analyses:\n  same:\n  other: {strata: null, risk: {intervals: [0, 2.5]}}\n"
    ).analyses
    assert (analyses["same"].sampling.strata, analyses["same"].risk.profiles) == (
        ["w"],
        {"p": {"x": "1"}},
    )
    other = analyses["other"]
    assert (other.sampling.strata, other.risk.profiles, other.risk.intervals) == (
        [],
        {},
        [[0, 2.5]],
    )
    assert list(study(BASE).analyses) == ["main"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_labels_stay_as_typed(study, encoding):
    text = BASE + "categorical: {no: [no, 01, 1.10, 1:30, 2020-01-01, é, None]}\nanalyses: {007: }"
    settings = study(text, encoding).analyses["007"]
    assert settings.terms.categorical == {
        "no": ["no", "01", "1.10", "1:30", "2020-01-01", "é", "None"]
    }


def test_anchors_and_merges_work(study):
    text = BASE + "analyses:\n  a: &a {ties: efron, confidence: .9}\n  b: {<<: *a, confidence: 0.8}"
    settings = study(text).analyses["b"]
    assert (settings.method.efron, settings.confidence) == (True, 0.8)


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i}: &a{i} [{f'*a{i - 1},' * 9}]\n" for i in range(1, 12))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stratta: w", "unknown key 'stratta'. Did you mean 'strata'"),
        ("analysis: {}", "Did you mean 'analyses'"),
        (
            "risk: {interval: [0, 1]}",
            "under 'risk', unknown key 'interval'. Did you mean 'intervals'",
        ),
        ("analyses: {a: {tie: efron}}", "analysis 'a': unknown key 'tie'"),
        ("analyses: {a: {time: null}}", "analysis 'a': the key 'time' is missing"),
        ("analyses: {a: {results: b}}", "top level only"),
        ("ties: exact", "'ties' must be 'breslow' or 'efron', not 'exact'"),
        ("confidence: 95", "'confidence' must be less than 1"),
        ("risk: {intervals: [[5, 1]]}", "start before end"),
        ("risk: {intervals: [[0, .inf]]}", "risk.intervals.0.1"),
        ("cohort_size: {a: -3}", "cohort_size.a"),
        ("weights: {col: w}", "unknown key 'col'"),
        ("weights: w", "'weights' must be 'design' or 'poststratified'"),
        ("formula: y", "line 6 gives the key 'formula' a second time"),
        ("id: !!python/object/apply:os.system [ls]", "YAML tag"),
        ("__use_yte__: true", "unknown key '__use_yte__'"),
        ("id: [", "not valid YAML"),
        ("id: " + "[" * 5000, "nested deeper"),
        ("id: &a [*a]", "aliases expand"),
        (BOMB, "aliases expand"),
        ("#" * 1_000_001, "larger than"),
        ("analyses: {../up: {}}", "cannot name a folder"),
        ("analyses: {'{x}': {}}", "cannot name a folder"),
        ("analyses: {History: {}}", "is taken"),
        ("analyses: {a: {}, A: {}}", "is taken"),
        (
            "analyses: {a: {estimator: prentice, risk: {intervals: [0, 1]}}}",
            "'risk' cannot be used",
        ),
        ("analyses: {a: {estimator: borgan_i, calibration: {}}}", "'calibration' cannot be used"),
        ("estimator: borgan_i\nties: efron", "'ties: efron' cannot be used"),
        ("estimator: prentice\nweights: poststratified", "weights of its own"),
        ("analyses: {a: {subcohort: null, cohort_size: 9}}", "'cohort_size' needs 'subcohort'"),
        ("analyses: {a: {subcohort: null, strata: w}}", "there is no 'subcohort'"),
        ("missing: {strata: a, weights: {column: w}}", "Remove one of the two"),
        ("calibration: {auxiliaries: shinn, impute: {x: z}}", "Did you mean 'shin'"),
        ("analyses: {a: {scan: [a], incidence: c}}", "'incidence' cannot be used with 'scan'"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_config_is_refused_by_name(study, text, message):
    with pytest.raises(InputError, match=message):
        study(BASE + text)


def test_an_inherited_option_without_meaning_is_skipped_with_a_notice(study):
    settings = study(BASE + "strata: w\nanalyses: {a: {subcohort: null}}").analyses["a"]
    assert settings.sampling.strata == [] and "'strata' is skipped" in str(settings.notices[0])


@pytest.mark.parametrize(
    "path",
    [*(ROOT / "tests/reference").glob("*.yaml"), *(ROOT / "config").glob("*.yaml")],
    ids=lambda p: p.name,
)
def test_the_resolved_config_resolves_to_the_same_settings(path):
    for name, settings in resolve_study(load_config(path), path.name).analyses.items():
        again = resolve(name, json.loads(json.dumps(settings.resolved)), set(), None)
        keys = [key for key in vars(settings) if key != "notices"]
        assert again.values(keys) == settings.values(keys)


def test_the_docs_and_the_shipped_schema_have_every_key():
    page = (ROOT / "config/README.md").read_text(encoding="utf-8")
    assert [key for key in Analysis.model_fields if f"`{key}`" not in page] == []
    shipped = json.loads((ROOT / "workflow/schemas/config.schema.json").read_text())
    assert shipped == json_schema()
