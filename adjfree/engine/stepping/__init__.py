"""Moving x by steps along directions, as the paper's methods, `guided` and `probe` do."""
