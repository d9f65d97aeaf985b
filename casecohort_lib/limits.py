"""Bounds on what a config or a file may ask for, well above real use. See docs/input.md."""

CONFIG_BYTES = 1_000_000
CONFIG_DEPTH = 20
CONFIG_VALUES = 500_000  # once YAML aliases are expanded
ANALYSES = 1_000
NAME_LENGTH = 100
FORMULA_LENGTH = 10_000
FORMULA_DEPTH = 30
MODEL_COLUMNS = 1_000
CATEGORY_LEVELS = 500
RISK_INTERVALS = 1_000
RISK_ROWS = 5_000_000  # intervals × (profiles + baseline strata)
AUXILIARIES = 2_000
GROUPS = 1_000
