"""From a file to a `Log`. `reader` runs the steps: sources, table, columns, times, customers, timeline."""
