"""`auto` as files of format 2 hold it, cut down to answering queries.

Such a file has the training data and some shares, and each query works out the rest. So every
constant here is part of that format, and must never change.
"""
