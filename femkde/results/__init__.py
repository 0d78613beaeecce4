"""What the estimators return: one base, and for each kind of result the questions that it answers."""
