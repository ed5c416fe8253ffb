"""The figures of studies. They draw rows, and know nothing of the results that hold them."""
