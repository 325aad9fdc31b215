_name_: deblur
size: 128
sigma: 2.0  # of the blur, in pixels
noise: 0.01  # as a share of the norm of the exact data
seed: 0
