_name_: evaluations
max_evals: ???
