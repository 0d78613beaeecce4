"""The meaning of a table's cells: its times, and the conditions that pick its rows."""
