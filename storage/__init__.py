"""The cube: its schema, and writing, opening and exporting it."""
