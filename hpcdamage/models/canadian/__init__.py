"""The Canadian model (Foschi and Yao), in its published forms, on one set of kernels."""
