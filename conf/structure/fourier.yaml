_name_: fourier
