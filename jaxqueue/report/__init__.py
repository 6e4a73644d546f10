"""How an answer is shown: as text, in a notebook and as a page with charts. It simulates nothing."""
