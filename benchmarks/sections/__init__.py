"""What each section asks for, and its table. Nothing here starts MPI."""
