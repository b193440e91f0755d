"""The command line. Commands import the rest of the package only when they run."""
