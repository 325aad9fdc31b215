_name_: gradient
