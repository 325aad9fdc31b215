_name_: normal
