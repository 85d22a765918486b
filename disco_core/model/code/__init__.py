"""Models as Python users have them: functions, classes with no folder, and SimPy's processes."""
