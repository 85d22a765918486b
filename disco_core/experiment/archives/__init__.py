"""An experiment and its results in one file: written, compared with another, and run again."""
