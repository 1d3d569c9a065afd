"""What surrounds every node: the process, its parameters, its lifecycle and its diagnostics."""
