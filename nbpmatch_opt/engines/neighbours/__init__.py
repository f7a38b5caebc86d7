"""Find each unit's best partners without an n × n matrix."""
