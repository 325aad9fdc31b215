_name_: convolution
