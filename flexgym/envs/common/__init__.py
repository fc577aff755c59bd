"""What the tasks of several markets share."""
