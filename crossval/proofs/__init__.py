"""Making lower bounds on the ISLR, and checking saved ones again."""
