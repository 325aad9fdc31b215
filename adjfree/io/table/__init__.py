"""CSV, TSV and plain text: rows of numbers, as people and programs save them."""
