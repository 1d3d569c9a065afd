"""The law at one state: its scalar source, that source's translation to C, and the C files."""
