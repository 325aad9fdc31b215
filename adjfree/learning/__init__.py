"""Finding a model of the operator: the search over structures, its test, and its files."""
