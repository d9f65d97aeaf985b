import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from casecohort_lib.audit import csv_output
from casecohort_lib.audit.csv_output import csv_bytes


def rows(frame):
    return list(csv.reader(io.StringIO(csv_bytes(frame).decode(), newline="")))


def test_types_and_missing_values(monkeypatch):
    monkeypatch.setattr(csv_output, "_ROWS_AT_ONCE", 1)
    frame = pd.DataFrame(
        {
            "x": [-0.1, np.nan],
            "n": pd.array([None, -2], "Int64"),
            "text": ['é,"', None],
            "level": pd.Categorical([None, "-1"]),
            "flag": [True, False],
        }
    )
    assert csv_bytes(frame).decode() == 'x,n,text,level,flag\n-0.1,,"é,""",,true\n,-2,,-1,false\n'
    assert csv_bytes(frame[:0]) == b"x,n,text,level,flag\n"


@pytest.mark.parametrize("dtype", ["str", "object", "category"])
@pytest.mark.parametrize("text", ["=1+1", "+a", "-1+1", "@a", "\ta", "\ra", " =a", "＝a"])
def test_text_cannot_become_a_formula(text, dtype):
    assert rows(pd.DataFrame({text: pd.Series([text], dtype=dtype)})) == [["'" + text]] * 2


@settings(max_examples=50, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.floats(allow_nan=False), st.text('a,;"\n\r é')), min_size=1))
def test_every_digit_and_letter_reads_back(pairs):
    pairs = [(number, "a" + text) for number, text in pairs]
    assert [(float(x), text) for x, text in rows(pd.DataFrame(pairs))[1:]] == pairs
