_name_: exact
