_name_: dask
workers: null  # of the local cluster; null is one per core
address: null  # a scheduler; null starts a local cluster on 127.0.0.1
