"""The law of a sum of many terms, computed without sampling."""
