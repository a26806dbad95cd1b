"""`auto`'s own members: the local models, `boost` and `pretrained`."""
