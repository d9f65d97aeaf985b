"""The names of the methods on offer. The config reads them, so this imports no NumPy."""

from typing import Literal

Estimator = Literal["weighted", "prentice", "borgan_i", "borgan_iii", "conditional"]
AuxiliaryMethod = Literal["shin", "breslow", "breslow_lumley"]
