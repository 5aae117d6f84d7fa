"""Linear algebra: PETSc solves, conjugate gradients and cellwise tensors."""
