_name_: suitesparse
name: HB/illc1033
folder: null  # a folder of matrices to use in place of the download
base_url: https://sparse.tamu.edu
planted: false  # plant a normal solution even if the file has a b
seed: 0
