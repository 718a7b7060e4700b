"""What is stored of the stage, in today's format and in the one before."""
