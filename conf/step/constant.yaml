_name_: constant
tau: null  # the step; or
norm: null  # the spectral norm of A; with neither, the norm is estimated
