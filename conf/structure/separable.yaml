_name_: separable
