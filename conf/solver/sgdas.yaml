_name_: sgdas
