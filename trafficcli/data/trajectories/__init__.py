"""Vehicle tracks on lane maps, and the cases that trajectory models learn from."""
