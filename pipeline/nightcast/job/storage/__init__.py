"""Folders on a disk or in a bucket, and the stored form of a run."""
