_name_: rademacher
