"""Reading and writing: problem files, tables, meshes, results and checkpoints."""
