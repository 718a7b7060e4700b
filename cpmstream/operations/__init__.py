"""What the commands and the console share: publishing actions, and explaining a series."""
