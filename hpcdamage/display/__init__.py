"""The tables and figures from which each kind of task builds its part of the report."""
