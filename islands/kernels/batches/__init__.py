"""Compiled methods that propose a batch of points, and then learn their values.

``island`` is the state that they share, and ``season`` runs any of them. A method
(``bfgs``, ``cmaes``, ``coordinate``, ``lshade``) is a record that begins with the island, and a C
function ``step(address, table, request)``. The other modules are their parts.
"""
