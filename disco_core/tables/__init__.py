"""Users' tables: files as people save them, read into typed columns that can point at their own cells."""
