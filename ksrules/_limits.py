"""Limits on what is accepted. docs/inputs.md and docs/performance.md state them."""

RULE_FILE_BYTES = 1_000_000
FORMULA_DEPTH = 100
USE_DEPTH = 30
# Characters in all the calls of defined functions and checks, were they written out.
EXPANDED_SIZE = 1_000_000
WORKBOOK_BYTES = 500_000_000
WORKBOOK_CELLS = 50_000_000
