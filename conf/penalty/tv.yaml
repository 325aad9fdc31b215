_name_: tv
