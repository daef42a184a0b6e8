"""The built-in sets of cases, and the results published on their originals."""
