_name_: l1
