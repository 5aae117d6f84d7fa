"""The driver loop and its steps: the paper's, Gauss–Newton, and Newton on the dual."""
