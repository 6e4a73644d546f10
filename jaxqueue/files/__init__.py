"""The formats that people write by hand, and the one way to write a file. Logs have a package of their own."""
