"""The stages of `auto`, a file for each kind."""
