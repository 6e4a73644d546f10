"""(max,+) networks: lines, kanban, fork-join, projects and any graph of events."""
