_name_: smooth
