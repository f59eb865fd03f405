"""``asynchronous=True``: a free worker gets a point at once, and values come in any order."""
