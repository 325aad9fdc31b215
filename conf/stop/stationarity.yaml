_name_: stationarity
gtol: null  # 1e-6, or what the precision of the evaluations allows
