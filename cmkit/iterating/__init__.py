"""From one sequence to its family: searching and training in turn."""
