_name_: paper
