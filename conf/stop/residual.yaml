_name_: residual
rtol: null  # 1e-6, or what the precision of the evaluations allows
atol: 0.0
