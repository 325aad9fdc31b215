_name_: symmetric
