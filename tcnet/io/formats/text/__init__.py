"""Tables: from the characters of a text file to rows, and from rows to trials.

`delimited` is the format of text files. `tables` reads rows, also those of a worksheet.
"""
