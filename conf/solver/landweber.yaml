_name_: landweber
