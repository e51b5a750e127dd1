"""A model's report, as one HTML file.

- `report`: the public function, which orders the chapters.
- `subject`: the model, with the facts that several chapters need.
- `runs`, `words`, `checks`, `effects`: the chapters.
- `page`: HTML in which all text is escaped, and pictures that lie inside it.
"""
