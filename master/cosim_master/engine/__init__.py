"""Steps the nodes of a plan, wherever they are hosted."""
