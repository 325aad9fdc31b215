_name_: guided
