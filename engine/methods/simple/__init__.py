"""`ss`: simple sampling. With no table or quadrature, it checks the other methods."""
