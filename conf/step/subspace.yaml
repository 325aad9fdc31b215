_name_: subspace
window: null  # directions to minimise over; null takes what memory allows
