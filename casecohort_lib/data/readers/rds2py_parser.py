"""The compiled parser of rds2py, without the rest of that package.

Importing the package prints a line for each optional package that it lacks, and only a change to
the whole process's output could silence that. The parser needs none of them.
"""

import sys
import threading
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from types import ModuleType

_NAME = "rds2py.lib_rds_parser"
_LOADING = threading.Lock()


def compiled_parser() -> ModuleType:
    """The module with `RdsObject` and `RdaObject`. A later `import rds2py` finds the same one."""
    with _LOADING:
        if _NAME not in sys.modules:
            package = find_spec("rds2py")
            spec = package and PathFinder.find_spec(_NAME, package.submodule_search_locations)
            if spec is None or spec.loader is None:
                raise ModuleNotFoundError(_NAME)
            module = module_from_spec(spec)
            spec.loader.exec_module(module)
            sys.modules[_NAME] = module
        return sys.modules[_NAME]
