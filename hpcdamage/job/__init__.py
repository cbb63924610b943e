"""From a job file to a validated plan, through its tasks in order, to result files."""
