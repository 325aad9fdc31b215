_name_: random
m: 150
d: 100
density: 0.1
noise: 0.0  # as a share of the norm of the exact data
seed: 0
