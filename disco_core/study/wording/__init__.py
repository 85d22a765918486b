"""How figures, times and names are written for a reader: on a page, in the terminal and in a workbook."""
