_name_: dense
