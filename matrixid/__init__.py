"""Identify the matrix coefficient Q of −div(Q∇u) = f from measurements of u."""
