_name_: sources
size: 128
sensors: 300
wind: 20.0  # its speed, relative to the diffusion across the square
noise: 0.01  # as a share of the norm of the exact data
seed: 0
