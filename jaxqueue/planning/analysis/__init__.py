"""`analyze`, which `question.py` asks: of a plain queue or a station, from a log or from arguments."""
