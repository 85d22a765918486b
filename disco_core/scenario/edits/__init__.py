"""What-ifs on a user's own tables: a cell's path, and the tables with it set."""
