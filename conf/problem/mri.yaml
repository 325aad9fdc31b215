_name_: mri
size: 128
coils: 8
acceleration: 3  # every third line of the spectrum is measured
central_lines: 16  # and so are this many around the frequency zero
noise: 0.01  # as a share of the norm of the exact data
seed: 0
