_name_: local
