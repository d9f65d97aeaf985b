"""Hazard ratios and pure risks from case-cohort studies, with design-based variances.

The names below are the public interface. The package's modules are not.
"""

from typing import TYPE_CHECKING, Any

from casecohort_lib.errors import CaseCohortError, CaseCohortWarning, EstimationError, InputError
from casecohort_lib.shipped import SNAKEFILE

if TYPE_CHECKING:
    from casecohort_lib.result import analyze
    from casecohort_lib.result.view import Result

__all__ = [
    "SNAKEFILE",
    "CaseCohortError",
    "CaseCohortWarning",
    "EstimationError",
    "InputError",
    "Result",
    "analyze",
]


def __getattr__(name: str) -> Any:
    """Load the numerical libraries on first use, so that the command starts at once."""
    if name in ("Result", "analyze"):
        from casecohort_lib import result

        return getattr(result, name)
    if name == "__version__":
        from importlib.metadata import version

        return version("casecohort")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
