_name_: capture
