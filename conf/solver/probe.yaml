_name_: probe
width: null  # directions per pass; null takes what memory allows
scale: false  # scale the columns, which gives up the minimum-norm solution
