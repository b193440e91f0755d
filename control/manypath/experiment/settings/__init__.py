"""What a file and the flags ask for, as cases."""
