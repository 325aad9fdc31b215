"""The command line: config, tracking, plots and reports."""
