"""The software that a number depends on: our code, and the libraries that compute."""

import os
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path

from casecohort_lib.audit.files import digest, fingerprint
from casecohort_lib.errors import CaseCohortError, InputError

FORMAT_VERSION = 3
"""Of stored results and bundles. Raise it only together with a migration of the older ones."""

FIRST_WITH_RECORDS = 3
"""Earlier formats kept terms and cautions as text alone."""

_PACKAGE = Path(__file__).resolve().parents[1]
_COMPUTING = ("numpy", "scipy", "pandas", "pyarrow", "pandera", "formulaic")
_READING = ("pyreadstat", "rdata", "rds2py", "python-calamine", "charset-normalizer")
_SOURCE = (".py", ".html", ".css", ".js", ".jinja")
_DRAWING = ("matplotlib", "jinja2", "python-docx", "xlsxwriter")


def check_format(found: object, what: str) -> None:
    """Raise InputError unless this release can read the version that was found in `what`."""
    if not isinstance(found, int) or found < 1:
        raise InputError(f"{what} has no format version, so casecohort did not write it.")
    if found > FORMAT_VERSION:
        raise InputError(
            f"{what} has format version {found}, and this casecohort reads up to "
            f"{FORMAT_VERSION}. Upgrade casecohort to a newer release."
        )


@cache
def code_digest() -> str:
    """The SHA-256 of the library's source and templates, as this process first saw them."""
    return _source_digest()


def check_code_unchanged() -> None:
    """Modules are loaded as they are needed, so new code could run under the former digest."""
    if _source_digest() != code_digest():
        raise CaseCohortError("casecohort's own code changed while it was running. Run again.")


def _source_digest() -> str:
    found = {}
    for folder, subfolders, names in os.walk(_PACKAGE):
        subfolders[:] = set(subfolders) - {"shipped", "__pycache__"}
        prefix = Path(folder).relative_to(_PACKAGE).as_posix()
        for name in names:
            if name.endswith(_SOURCE) and not name.startswith("."):  # an editor's lock file
                found[f"{prefix}/{name}"] = digest(Path(folder, name))
    return fingerprint(sorted(found.items()))


@cache
def versions(drawing: bool = True) -> dict[str, str]:
    """Versions of Python and the numerical libraries and, if asked, of those behind the report."""
    names = ["casecohort", *_COMPUTING, *_READING]
    if drawing:
        names += _DRAWING
    return {"python": platform.python_version(), **{name: version(name) for name in names}}
