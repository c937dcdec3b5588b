"""One network as a C99 header, in float or quantized to integers.

header.py        `to_c`, which calls the rest
interface.py     what a caller sees: the columns of a row, and the constants of categories and classes
floating.py      the float header
integer.py       the integer headers, compact and fast
bit_stream.py    the Exp-Golomb coding of the compact one's constants
tables.py        a table of constants, with its C type
footprint.py     the flash and the RAM that a header needs
precision.py     the search for the coarsest quantization whose error is acceptable
quantizer.py     post-training quantization at a given precision
fixed_point.py   the integer header's arithmetic, simulated bit for bit
output_stage.py  from the last layer's integers to a class or a value
rendering.py     filling in templates/
escaping.py      users' text as C strings, comments and identifiers
"""

from pdd_nn.models.export.c.header import to_c

__all__ = ["to_c"]
