"""The estimators. Each turns a `Problem` into a `Fit`, and reads from top to bottom in its own file."""
