_name_: rd
