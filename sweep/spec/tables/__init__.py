"""From a file or a container to rows of cells under their headings, whatever the table is of."""
