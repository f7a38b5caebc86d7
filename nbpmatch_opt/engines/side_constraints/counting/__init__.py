"""What counting alone proves, before any search."""
