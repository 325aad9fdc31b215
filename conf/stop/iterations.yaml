_name_: iterations
maxiter: ???
