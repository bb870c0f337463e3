"""The largest requests that are accepted. All lie well above real use."""

MOST_AXIS_VALUES = 10**6
MOST_CELLS = 10**7
MOST_BYTES = 4 * 2**30  # Of the records, which the coordinator holds in memory.
MOST_SAMPLES = 10**13
MOST_FILE_BYTES = 4 * 2**20
MOST_TABLE_ROWS = MOST_PEPTIDES = 200_000
MOST_TABLE_BYTES = 256 * 2**20  # Also after decompression.
MOST_WORKBOOK_BYTES = 2**30  # Of its XML, which is several times as long as a CSV.
MOST_WORKBOOK_CELLS = 32_000_000
