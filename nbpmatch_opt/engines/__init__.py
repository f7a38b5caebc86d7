"""The algorithms that find designs and prove bounds."""
