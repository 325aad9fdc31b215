_name_: stack
