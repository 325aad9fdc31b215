_name_: weighted
