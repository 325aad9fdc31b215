_name_: auto
