_name_: coordinate
