"""Hold a design and its bound against methods that owe nothing to the engines. Start with `entry`."""
