_name_: probed
width: null  # directions per pass; null takes what memory allows
scale: false
