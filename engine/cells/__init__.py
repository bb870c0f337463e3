"""One cell's bookkeeping: its random stream, its batches, its checkpoint and its result."""
