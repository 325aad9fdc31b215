_name_: tfqmr
