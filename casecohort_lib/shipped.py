"""Where the workflow and the examples are: inside the package, or beside it in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
ROOT = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent
WORKFLOW = ROOT / "workflow"
SNAKEFILE = str(WORKFLOW / "Snakefile")
