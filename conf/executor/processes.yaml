_name_: processes
workers: null  # null is one per core
