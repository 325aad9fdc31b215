_name_: sparse
