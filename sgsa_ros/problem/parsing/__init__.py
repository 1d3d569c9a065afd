"""From the text of a problem file to checked fields."""
