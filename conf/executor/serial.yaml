_name_: serial
