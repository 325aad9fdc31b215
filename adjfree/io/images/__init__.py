"""PNG, JPEG and TIFF images: rows from the top, columns from the left, and colours last.

Unsigned pixels of up to 16 bits are divided by their largest possible value, so that 0 is black
and 1 is white whatever the depth. Other pixels are taken as they are.
"""
