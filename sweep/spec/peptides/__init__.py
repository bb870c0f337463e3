"""Reading a table of peptides. Every row counts, or is named in the report or in an error."""
