_name_: cgs
