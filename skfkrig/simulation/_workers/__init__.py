"""Where runs are made: in this process, in child processes or on a cluster."""
