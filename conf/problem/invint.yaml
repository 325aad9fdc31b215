_name_: invint
d: 100
noise: 0.005  # as a share of the norm of the exact data
seed: 6  # a draw about as hard as the paper's
