"""Reads a lab's table of measurements, however it was saved. `read.py` takes these steps in turn:

    formats/         a text file, a workbook or a DataFrame becomes rows of cells
    find_table       finds the headers among them, with the help of header_meanings and units
    select_rows      leaves out comments and summaries, and applies --where
    replicates       puts columns of replicates under one another
    select_columns   decides which columns are read, and as what
    convert_units    turns their cells (cell_values) into numbers in the model's units

The result is `Measurements`. `signs` and `row_motors` then say which motor each row was measured on.

A tracker's table of frames may be far longer, and is read by `trace_rows` with the help of `trace_columns`.
"""
