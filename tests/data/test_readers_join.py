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
    assert "1 row has an identifier that is not in cohort.csv" in findings.warnings[0]
    assert "no row for 1 of the 3 people" in findings.warnings[1]
    assert not any(person in " ".join(findings.warnings) for person in ("702", "999"))


def test_messages_point_into_the_joined_file(joined):
    sheet, findings = read(joined("id,crp\n703,<2\n701,1\n"))
    crp = sheet.columns["crp"]
    values.numbers(crp, findings)
    assert findings.problems == [
        "lab: column 'crp' has 1 value that is not a number ('<2' in row 2). Replace them, or list "
        "'<2' under data.join.missing_values. If it is a category, list it under categorical."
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
    assert message in read(joined(lab))[1].problems[0]


def test_lost_zeros_are_forgiven_only_where_nobody_can_be_confused(joined):
    lab = "id,crp\n7,1\n8,2\n"
    sheet, findings = read(joined(lab, "id,age\n007,1\n008,2\n"))
    assert list(values.numbers(sheet.columns["crp"], findings)) == [1, 2]
    assert "2 identifiers were matched by ignoring leading zeros" in findings.warnings[0]
    sheet, findings = read(joined(lab, "id,age\n007,1\n07,2\n8,3\n"))
    assert_array_equal(values.numbers(sheet.columns["crp"], findings), [np.nan, np.nan, 2])


def test_a_join_needs_an_identifier(joined):
    with pytest.raises(InputError, match="needs `id`"):
        read_sheet(joined("id,crp\n1,2\n"), ["crp"], Findings())
