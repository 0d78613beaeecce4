"""What every layer may use: the names of array types, threads, and the log of steps."""
