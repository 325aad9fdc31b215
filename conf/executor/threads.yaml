_name_: threads
workers: null  # null is one per core
