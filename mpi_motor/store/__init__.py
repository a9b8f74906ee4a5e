"""Files: the journals that keep finished tasks safe, and the results file that is made from them."""
