"""The parts of a report. Each works out the words and the coordinates for a template."""
