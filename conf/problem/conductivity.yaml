_name_: conductivity
size: 32
wells: 200
contrast: 1.0  # the standard deviation of the log-conductivity
noise: 0.01  # as a share of the norm of the exact data
seed: 0
