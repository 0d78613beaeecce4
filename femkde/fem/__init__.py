"""Linear finite elements: assembly, deposit and the flow in time."""
