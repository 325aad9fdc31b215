_name_: probed
