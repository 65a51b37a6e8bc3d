"""What to do next: the state machine, its goal and progress checkers, and the recoveries."""
