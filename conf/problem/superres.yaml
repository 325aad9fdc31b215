_name_: superres
size: 128
frames: 4
factor: 2  # a frame keeps every second pixel
sigma: 1.0  # of the blur, in pixels
noise: 0.01  # as a share of the norm of the exact data
seed: 0
