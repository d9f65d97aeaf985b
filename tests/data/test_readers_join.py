import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from casecohort_lib.data import values
from casecohort_lib.data.readers import read_names, read_sheet
from casecohort_lib.data.source import Source
from casecohort_lib.errors import Findings, InputError


@pytest.fixture
def joined(tmp_path):
    def joined(lab, main="id,age\n701,50\n702,60\n703,70\n", **options):
        (tmp_path / "cohort.csv").write_text(main)
        if isinstance(lab, str):
            (tmp_path / "lab").write_text(lab)
        else:
            lab.to_parquet(tmp_path / "lab")
        entry = Source(str(tmp_path / "lab"), **options)
        return Source(str(tmp_path / "cohort.csv"), join=(entry,))

    return joined


def read(source, wanted=("id", "age", "crp")):
    findings = Findings()
    return read_sheet(source, wanted, findings, "id"), findings


@pytest.mark.parametrize(
    "lab",
    [
        "sample;crp\n703;3\n999;9\n701;1,0\n",
        pd.DataFrame({"sample": [703.0, 999.0, 701.0], "crp": [3, 9, 1]}),
    ],
)
def test_rows_are_matched_and_the_unmatched_counted(joined, lab):
    source = joined(lab, id="sample")
    sheet, findings = read(source)
    assert read_names(source) == ["id", "age", "sample", "crp"]
    assert_array_equal(values.numbers(sheet.columns["crp"], findings), [1, np.nan, 3])
    assert findings.problems == []
    assert "1 row has an identifier that is not in cohort.csv" in str(findings.warnings[0])
    assert list(sheet.columns["crp"].row_numbers).count(0) == 1
    assert not any(person in " ".join(map(str, findings.warnings)) for person in ("702", "999"))


def test_messages_point_into_the_joined_file(joined):
    sheet, findings = read(joined("id,crp\n703,?\n701,1\n"))
    crp = sheet.columns["crp"]
    values.numbers(crp, findings)
    assert list(map(str, findings.problems)) == [
        "lab: column 'crp' has 1 value that is not a number ('?' in row 2). Replace them, or list "
        "'?' under data.join.missing_values. If it is a category, list it under categorical."
    ]
    assert crp.take(np.array([1])).rows([0]) == "row 3 of cohort.csv, not found in lab"


@pytest.mark.parametrize(
    ("lab", "message"),
    [
        ("id,crp\n701,1\n701,2\n", "duplicate identifiers ('701' in rows 2 and 3)"),
        ("id,crp\n701,1\n,2\n", "lacks 1 identifier (row 3)"),
        ("id,crp,age\n701,1,2\n", "'age' is in cohort.csv and lab"),
        ("id,crp\nA701,1\n", "shares no identifier"),
        ("key,crp\n701,1\n", "under `id` in its entry"),
    ],
)
def test_problems(joined, lab, message):
    assert message in str(read(joined(lab))[1].problems[0])


def test_lost_zeros_are_forgiven_only_where_nobody_can_be_confused(joined):
    lab = "id,crp\n7,1\n8,2\n"
    sheet, findings = read(joined(lab, "id,age\n007,1\n008,2\n"))
    assert list(values.numbers(sheet.columns["crp"], findings)) == [1, 2]
    assert "2 identifiers were matched by ignoring leading zeros" in str(findings.warnings[0])
    sheet, findings = read(joined(lab, "id,age\n007,1\n07,2\n8,3\n"))
    assert_array_equal(values.numbers(sheet.columns["crp"], findings), [np.nan, np.nan, 2])


def test_a_join_needs_an_identifier(joined):
    with pytest.raises(InputError, match="needs `id`"):
        read_sheet(joined("id,crp\n1,2\n"), ["crp"], Findings())


def test_a_column_that_is_equal_in_both_files_is_taken_from_the_fuller(joined):
    main = "id,age,sex,day\n1,50.5,f,2001-02-03\n2,60,m,\n3,,m,2002-01-01\n"
    lab = "id;age;sex;day\n3;NA;M;01JAN2002\n1;50,50;F;03FEB2001\n"
    sheet, findings = read(joined(lab, main), ["age", "sex", "day"])
    assert findings.problems == []
    assert_array_equal(values.numbers(sheet.columns["age"], findings), [50.5, 60, np.nan])


@pytest.mark.parametrize("row", ["1,50.6,f", "1,,f", "1,50.5,m", "1,50.5,x", "2,60,m"])
def test_a_column_that_differs_between_files_is_refused(joined, row):
    source = joined(f"id,age,sex\n{row}\n", "id,age,sex\n1,50.5,f\n2,,m\n")
    assert "differ for 1 person (row 2 of lab)" in str(read(source, ["age", "sex"])[1].problems[0])


def test_two_joined_files_that_cover_different_people_are_not_halved(tmp_path):
    for name, text in {"a": "id,age\n1,5\n2,6\n", "b": "id,x\n1,7\n", "c": "id,x\n2,8\n"}.items():
        (tmp_path / name).write_text(text)
    a, b, c = (str(tmp_path / name) for name in "abc")
    findings = read(Source(a, join=(Source(b), Source(c))), ["x"])[1]
    assert "'x' is in b and c, which differ" in str(findings.problems[0])


def test_a_joined_file_has_its_own_rule_for_values_below_a_limit(joined):
    sheet, findings = read(joined("id;crp\n703;<0,2\n701;1,5\n", below_limit="half"))
    assert_array_equal(values.numbers(sheet.columns["crp"], findings), [1.5, np.nan, 0.1])
    assert "(data.join.below_limit: half)" in str(findings.warnings[-1])
