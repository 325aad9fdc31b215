_name_: product_convolution
