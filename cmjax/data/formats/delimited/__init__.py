"""CSV and its relatives. A workbook's sheet shares `heading`, `records` and `dialect`."""
