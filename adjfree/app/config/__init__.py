"""From the words of a command to the checked objects of its jobs."""
