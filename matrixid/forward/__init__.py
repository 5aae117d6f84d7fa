"""The forward problem: forms, boundary conditions, sensors and wells, PETSc solves."""
