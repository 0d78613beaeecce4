"""The fixes of a moving animal: `fixes.py` sorts and screens them, and `weighing.py` finds how much each counts."""
