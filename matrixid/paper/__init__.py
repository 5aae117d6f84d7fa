"""The two examples of Hinze and Quyen (2016), with their tables and figures."""
