"""Reading, checking and writing tables. This layer imports only the package's root helpers."""
