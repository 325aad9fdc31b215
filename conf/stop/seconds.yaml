_name_: seconds
max_seconds: ???
