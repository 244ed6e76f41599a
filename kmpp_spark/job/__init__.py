"""The command line, and the job behind it: read, fit, publish."""
