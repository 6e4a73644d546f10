"""From a file or a DataFrame to columns of text. Nothing here knows what a row stands for."""
