"""The formats that tables are saved in: each read into a Grid, and written so that a spreadsheet is safe."""
