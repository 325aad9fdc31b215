_name_: stationarity
gtol: 1.0e-6
