_name_: spherical
