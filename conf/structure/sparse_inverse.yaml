_name_: sparse_inverse
