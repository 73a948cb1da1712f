"""`anneal` and `l_curve`: the image of lowest energy."""
