_name_: optimal
