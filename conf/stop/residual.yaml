_name_: residual
rtol: 1.0e-6
atol: 0.0
