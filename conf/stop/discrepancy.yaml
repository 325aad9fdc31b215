_name_: discrepancy
noise_level: auto  # a norm, or auto for the problem's own
factor: 1.001
