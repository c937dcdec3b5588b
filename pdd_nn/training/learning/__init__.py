"""How the weights of given networks learn. Nothing here knows of the search."""
