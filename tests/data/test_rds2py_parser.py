"""Large R files go to rds2py's compiled parser, which is loaded without its package."""

import subprocess
import sys
from pathlib import Path

PROGRAM = """
import sys
from casecohort_lib.data.readers import r_objects
from casecohort_lib.data.source import Source
r_objects.LARGE_BYTES = 0
assert r_objects.parse_large(Source(sys.argv[1]))
assert "rds2py" not in sys.modules
print("read", flush=True)
import rds2py
assert rds2py.parse_rda(sys.argv[1])
"""


def test_it_prints_nothing_and_the_package_still_works_afterwards():
    path = Path(__file__).parent / "files" / "people.RData"
    done = subprocess.run([sys.executable, "-c", PROGRAM, path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("read\n")
