"""Dynamic programming: backward induction, and the methods that represent V."""
