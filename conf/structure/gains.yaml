_name_: gains
