_name_: ridge
