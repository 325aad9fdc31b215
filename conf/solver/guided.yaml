_name_: guided
window: null  # directions to minimise over; null takes what memory allows
