"""What every page is built from: the frame, tables, charts and bars. They take plain numbers and words."""
