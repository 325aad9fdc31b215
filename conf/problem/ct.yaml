_name_: ct
size: 128
angles: 90
noise: 0.01  # as a share of the norm of the exact data
seed: 0
