"""The LP over every possible set, solved by adding sets and cuts as they are needed."""
