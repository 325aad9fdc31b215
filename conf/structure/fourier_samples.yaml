_name_: fourier_samples
