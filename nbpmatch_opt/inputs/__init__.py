"""From what the user hands over to clean columns and matrices."""
