"""The inverse problem: misfit, penalties, the driver and its steps, uncertainty."""
