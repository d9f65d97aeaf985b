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
IMPUTATION_COEFFICIENTS = 2_000  # a category's levels × its predictors
CONTRASTS = 1_000  # contrasts × periods
RISK_COMPARISONS = 1_000  # pairs under risk.compare × intervals
PERIOD_CUTS = 50
CAUSES = 20
GROUPS = 1_000
SET_MEMBERS = 50_000  # of one matched set, if any set has several cases
SET_CELLS = 10_000_000  # its members × its cases, or × its controls if they are fewer
DECOMPRESSED_BYTES = 100_000_000_000  # text, which is streamed
DECOMPRESSED_BYTES_IN_MEMORY = 2_000_000_000  # Excel and R files, which are loaded whole
EXPANSION_RATIO = 250  # decompressed size over file size ...
EXPANSION_FREE_BYTES = 100_000_000  # ... once past this size
LINE_BYTES = 8_000_000
FILE_ROWS = 50_000_000
FILE_COLUMNS = 200_000
CELLS_READ = 2_000_000_000  # rows × columns in use
SHEET_CELLS = 100_000_000  # the rectangle around an Excel sheet's cells
BUNDLE_BYTES = 50_000_000

FEWEST = 5
"""The name or the mean of fewer people could give one of them away."""
