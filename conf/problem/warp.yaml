_name_: warp
size: 128
twist: 90.0  # of the centre, in degrees
order: 1  # of the interpolating spline, 0 to 5
noise: 0.01  # as a share of the norm of the exact data
seed: 0
