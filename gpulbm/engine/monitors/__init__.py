"""What listens to a run or watches it. `contract.py` says what each kind must supply."""
