"""Large R files go to rds2py's compiled parser, which is loaded without its package."""

import subprocess
import sys

import pandas as pd
import pytest
import rdata

PROGRAM = """
import sys
from casecohort_lib.data.readers import r_objects
from casecohort_lib.data.source import Source
r_objects.LARGE_BYTES = 0
(frame,) = r_objects.parse_large(Source(sys.argv[1])).values()
assert list(frame.item(0).numbers()[0]) == [1.5, 2.5]
assert "rds2py" not in sys.modules
print("read", flush=True)
import rds2py
assert (rds2py.parse_rds if sys.argv[1].endswith("rds") else rds2py.parse_rda)(sys.argv[1])
"""


@pytest.mark.parametrize("name", ["a.rds", "a.RData"])
def test_it_prints_nothing_and_the_package_still_works_afterwards(tmp_path, name):
    frame = pd.DataFrame({"x": [1.5, 2.5]})
    rdata.write_rds(tmp_path / "a.rds", frame)
    rdata.write_rda(tmp_path / "a.RData", {"people": frame})
    path = tmp_path / name
    done = subprocess.run([sys.executable, "-c", PROGRAM, path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("read\n")
