"""``earlier=``: starting from evaluations that the user has made before."""
