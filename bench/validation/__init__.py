"""Published problems beside references that are computed here: `python -m bench.validation`."""
